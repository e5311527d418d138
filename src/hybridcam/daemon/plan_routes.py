"""The HTTP route that chooses or judges a sequence for the rig's slow camera."""

import asyncio
import re

from fastapi import APIRouter

from hybridcam.api.planning import Plan, plan
from hybridcam.api.planning.limits import longest_fitting_ms
from hybridcam.daemon.refusals import ConflictError
from hybridcam.daemon.requests import PlanRequest
from hybridcam.daemon.rig_controller import RigController
from hybridcam.errors import HybridcamError

# The planner's messages name the command's flags.
_KEYS = {"--speed": "speed_px_per_ms", "--width": "width_px", "--judge": "exposures_ms"}


def plan_routes(controller: RigController) -> APIRouter:
    routes, turn = APIRouter(), asyncio.Lock()

    @routes.post("/plan")
    async def plan_sequence(request: PlanRequest) -> Plan:
        """Choose the exposures that amplify noise least, or judge given ones. This changes nothing."""
        async with turn:
            if controller.strained:
                raise ConflictError("the recording needs the processor: plan once it has ended")
            return await asyncio.to_thread(_plan, request, longest_fitting_ms(controller.rig.cameras.hr))

    return routes


def _plan(request: PlanRequest, fitting_ms: float) -> Plan:
    try:
        return plan(
            frames=request.frames,
            min_ms=request.min_ms,
            max_ms=fitting_ms if request.max_ms is None and request.exposures_ms is None else request.max_ms,
            gap_ms=request.gap_ms,
            speed=request.speed_px_per_ms,
            width=request.width_px,
            judge=request.exposures_ms,
        )
    except HybridcamError as error:
        message = re.sub(r"--[a-z-]+", lambda flag: _KEYS.get(flag[0], flag[0][2:].replace("-", "_")), str(error))
        raise HybridcamError(message) from None
