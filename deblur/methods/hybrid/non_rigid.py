"""Solve a slow frame along the fast stream's dense flow, where no rigid motion explains it."""

from dataclasses import replace

import numpy as np

from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.hybrid.fast import FastCamera, by_nearness, frames_around, observe_fast
from hybridcam.deblurring.methods.hybrid.fast_flow import follow_flow
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.optim.solver import Observation
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.restore.dense_flow import FlowSettings, FlowSolution, solve_along_flow

MOST_FLOW_FIELDS = 24
# Flow is fitted to the fast frames, and texture inflates their measured noise, so they deserve more weight there.
FAST_WEIGHT_IN_FLOW = 6.0


def solve_with_fast_flow(
    frame: Frame, box: Box, slow: list[Frame], fast: FastCamera, camera: Motion, settings: FlowSettings
) -> FlowSolution:
    own = frames_around(fast.frames, frame.start_s, frame.end_s)
    anchor = by_nearness(own, frame.middle_s)[0]
    place = [each.start_s for each in slow].index(frame.start_s)
    near = slow[max(place - settings.neighbours, 0) : place + settings.neighbours + 1]
    followed = frames_around(fast.frames, near[0].start_s, near[-1].end_s)
    stride, first = -(-len(followed) // MOST_FLOW_FIELDS), [each.start_s for each in followed].index(anchor.start_s)
    motion = follow_flow(followed[first % stride :: stride], anchor, fast.registration, camera)

    def fast_frames(canvas: Canvas, flow: Motion) -> list[Observation]:
        seen = observe_fast(canvas, flow, own, fast.registration, fast.left_out)
        return [replace(seen, precision=seen.precision * np.float32(FAST_WEIGHT_IN_FLOW))]

    return solve_along_flow(frame, box, [each for each in near if each is not frame], motion, settings, fast_frames)
