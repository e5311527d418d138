"""A look in a moment: one frame's brightness, solved for a few steps from the fast camera's picture of that instant."""

from dataclasses import replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_mean, pixel_grid
from hybridcam.deblurring.frames import Box, Frame, SharpFrame
from hybridcam.deblurring.methods.hybrid.fast import by_nearness
from hybridcam.deblurring.methods.hybrid.fast_flow import as_seen_by, follow_flow, unexplained
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.methods.hybrid.window import Target
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.paths import blur_lengths, blur_paths
from hybridcam.deblurring.operators.sampling import sample_clamped
from hybridcam.deblurring.optim.prior import TotalVariation
from hybridcam.deblurring.optim.solver import solve
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.restore.check import blend

STEPS = 4
PRIOR_STRENGTH, FLAT_GRADIENT = 40.0, 0.04
MOVING_SHARE = 0.003  # of the frame: with more that the camera's motion leaves unexplained, dense flow is followed
FLOW_FIELDS = 5
MOVING_NOTE = "a preview is rough on things that move by themselves, and does not track them: use --quality best"
MODEL_ERROR = 0.004  # of the light, since the path is not refined


def preview(target: Target, fast: list[Frame], camera: Motion, registration: PairRegistration) -> list[SharpFrame]:
    frame = target.frame
    anchor, motion = by_nearness(fast, frame.middle_s)[0], camera
    if flowing := unexplained(anchor, [fast[0], fast[-1]], registration, camera).mean() > MOVING_SHARE:
        stride, place = -(-len(fast) // FLOW_FIELDS), [each.start_s for each in fast].index(anchor.start_s)
        motion = follow_flow(fast[place % stride :: stride], anchor, registration, camera, rough=True)
    canvas = Canvas.covering(frame.size, [frame.span_s], motion, frame.middle_s)
    coarse = _from_fast(frame, anchor, canvas, motion, registration)
    whole = Box(-canvas.origin[0], -canvas.origin[1], *frame.size)
    # Where the blur is shorter than a fast pixel or two, the slow frame is the better start.
    blurred = np.clip(blur_lengths(motion, frame) / np.float32(registration.scale) - 0.5, 0, 1)
    if blurred.min() < 1:
        whole.cut(coarse)[:] = blend(frame.light, whole.cut(coarse), blurred)
    start, grey = as_image(channel_mean(coarse)), frame.grey()
    grey = replace(
        grey, precision=grey.precision / (1 + grey.precision * np.float32(MODEL_ERROR**2) * np.maximum(grey.light, 0))
    )
    observation = replace(canvas.observe(motion, grey), tolerance=np.inf)
    image = coarse + (solve([observation], TotalVariation(PRIOR_STRENGTH, FLAT_GRADIENT), start, 1, STEPS) - start)
    paths, notes = blur_paths(motion, frame), [MOVING_NOTE] * bool(flowing)

    def view(time_s: float) -> Array:
        return (
            whole.cut(image)
            if time_s == frame.middle_s
            else sample_clamped(image, canvas.locate(motion, pixel_grid(frame.size), np.array([time_s]))[0])
        )

    return [
        SharpFrame(as_image(view(time_s)), time_s, target.index, paths, notes, number=number)
        for number, time_s in target.instants_s.items()
    ]


def _from_fast(frame: Frame, anchor: Frame, canvas: Canvas, motion: Motion, registration: PairRegistration) -> Array:
    """A fast frame at the canvas's instant, enlarged to it. Colours that it lacks come from the slow frame."""
    small = as_seen_by(replace(anchor, start_s=canvas.time_s - anchor.exposure_s / 2), anchor, registration, motion)
    colour = registration.colour
    inverse = np.linalg.pinv(colour, 0.1)
    light = as_image(cv2.transform(small - registration.offset, inverse))
    if np.linalg.matrix_rank(inverse, 1e-3) < colour.shape[1]:
        blurred = registration.seen(frame.light, anchor.size)[0]
        light += as_image(cv2.transform(blurred, np.eye(colour.shape[1]) - inverse @ colour))
    to_canvas = canvas.from_frame @ registration.to_slow
    return as_image(
        cv2.warpPerspective(light, to_canvas, canvas.size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    )
