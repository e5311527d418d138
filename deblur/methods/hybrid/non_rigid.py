"""Solve a slow frame along the fast stream's dense flow, where no rigid motion explains it."""

from dataclasses import replace

import numpy as np

from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.hybrid.fast import FastCamera, by_nearness, frames_around, observe_fast
from hybridcam.deblurring.methods.hybrid.fast_flow import follow_flow
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.flow import MovingFrame
from hybridcam.deblurring.optim.solver import Observation
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.restore.dense_flow import FlowSettings, FlowSolution, solve_along_flow, with_position_noise

MOST_FLOW_FIELDS = 9  # within the exposure
# Flow is fitted to the fast frames, and texture inflates their measured noise, so they deserve more weight there.
FAST_WEIGHT_IN_FLOW = 10.0
FAST_ERROR_PX = 0.03  # of the flow, in fast pixels


def solve_with_fast_flow(
    frame: Frame, box: Box, slow: list[Frame], fast: FastCamera, camera: Motion, settings: FlowSettings
) -> FlowSolution:
    own = frames_around(fast.frames, frame.start_s, frame.end_s)
    anchor = by_nearness(own, frame.middle_s)[0]
    place = [each.start_s for each in slow].index(frame.start_s)
    near = slow[max(place - settings.neighbours, 0) : place] + slow[place + 1 : place + settings.neighbours + 1]
    motion = follow_flow(_followed(fast.frames, own, anchor, near), anchor, fast.registration, camera)

    def fast_frames(canvas: Canvas) -> list[Observation]:
        seen = observe_fast(canvas, motion, own, fast.registration, fast.left_out)
        return [
            with_position_noise(
                replace(seen, precision=seen.precision * np.float32(FAST_WEIGHT_IN_FLOW)), FAST_ERROR_PX
            )
        ]

    neighbours = [MovingFrame(each, motion) for each in near]
    return solve_along_flow(MovingFrame(frame, motion), box, neighbours, settings, fast_frames)


def _followed(fast: list[Frame], own: list[Frame], anchor: Frame, neighbours: list[Frame]) -> list[Frame]:
    """The fast frames to find flow for: those of the exposure, and three for each neighbour's."""
    stride, first = -(-len(own) // MOST_FLOW_FIELDS), [each.start_s for each in own].index(anchor.start_s)
    chosen = [own[0], *own[first % stride :: stride], own[-1]]
    chosen += [by_nearness(fast, time_s)[0] for f in neighbours for time_s in (f.start_s, f.middle_s, f.end_s)]
    return sorted({each.start_s: each for each in chosen}.values(), key=lambda each: each.start_s)
