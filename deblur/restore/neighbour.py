"""A neighbouring frame as evidence about a canvas, where only dense flow relates the two.

It is resampled into the canvas's view once, and in grey, so that a solver step costs a sixth of what a warp and a
colour blur would. Flow is less exact than either shortcut.
"""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import channel_mean, pixel_grid
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.motion.flow import MovingFrame
from hybridcam.deblurring.motion.paths import path_times
from hybridcam.deblurring.motion.rolling import through_shutter
from hybridcam.deblurring.operators import Blur, Chain, ColourMatrix, block_centres
from hybridcam.deblurring.operators.blur import BLOCK
from hybridcam.deblurring.operators.crop import Crop
from hybridcam.deblurring.operators.sampling import inside, sample_clamped
from hybridcam.deblurring.optim.solver import Observation
from hybridcam.deblurring.restore.canvas import Canvas

GRID_STEP = 4  # pixels between the points at which the flow is inverted
INVERSION_STEPS = 3


def observe_neighbour(near: MovingFrame, canvas: Canvas, part: Box) -> Observation:
    """What `near` shows of `part`, a box of the view at the canvas's instant that has an even margin of canvas."""
    frame, size, channels = near.frame, (part.width, part.height), near.frame.light.shape[2]
    motion, centres, margin = (
        through_shutter(near.motion, frame.shutter),
        block_centres(size),
        part.x - canvas.origin[0],
    )
    corner, middle_s = np.array((part.x, part.y), np.float32), np.array([frame.middle_s])

    # Flow is known from the neighbour's pixels, so the way to them is found by iteration.
    grid = pixel_grid((centres.shape[1] * BLOCK // GRID_STEP, centres.shape[0] * BLOCK // GRID_STEP))
    grid = grid * GRID_STEP + (GRID_STEP - 1) / 2
    found = grid + corner
    for _ in range(INVERSION_STEPS):
        found += grid + margin - canvas.locate(motion, found, middle_s)[0]
    positions = cv2.resize(found - grid, None, fx=GRID_STEP, fy=GRID_STEP)[: size[1], : size[0]] + pixel_grid(size)
    planes = cv2.merge([channel_mean(frame.light), channel_mean(frame.precision * ~frame.clipped) * channels])
    values, precision = (plane[..., None] for plane in cv2.split(sample_clamped(planes, positions)))

    seen_centres = cv2.resize(found, centres.shape[1::-1], interpolation=cv2.INTER_AREA)
    times_s = path_times(near.motion, frame)
    located = canvas.locate(motion, seen_centres, np.append(times_s, middle_s))
    paths, reach = located[:-1] - located[-1], margin - 3.5
    blur = Blur(paths.clip(-reach, reach), size, frame.time_shares(times_s, seen_centres[..., 1]))
    held = (np.abs(paths).max(0).max(2) <= reach).repeat(BLOCK, 0).repeat(BLOCK, 1)[: size[1], : size[0]]

    grey = ColourMatrix(np.full((1, channels), 1 / channels, np.float32))
    window = Crop((margin - blur.margin[0], margin - blur.margin[1]), blur.source_size, canvas.size)
    usable = held & inside(positions, frame.size)
    return Observation(Chain(grey, window, blur), values, np.maximum(precision, 0) * usable[..., None])
