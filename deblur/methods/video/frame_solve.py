"""Restore one frame, whatever moves in it, and tell what stayed blurred (Zhang and Yang, section 3.3)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_max, channel_mean, pixel_grid, smooth
from hybridcam.deblurring.frames import Box, Frame, SharpFrame, Shutter
from hybridcam.deblurring.methods.video.estimation import LONGEST_BLUR_PX, ShotModel
from hybridcam.deblurring.methods.video.settings import VideoSettings
from hybridcam.deblurring.methods.video.shared_blur import shows_streak
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.flow import MovingFrame
from hybridcam.deblurring.motion.interframe_flow import FollowedFrame, as_recorded_by
from hybridcam.deblurring.motion.paths import blur_lengths, blur_paths
from hybridcam.deblurring.operators.blur import BLOCK
from hybridcam.deblurring.operators.sampling import sample_clamped
from hybridcam.deblurring.optim.prior import display_slope
from hybridcam.deblurring.optim.solver import compare
from hybridcam.deblurring.restore.check import blend, feathered
from hybridcam.deblurring.restore.dense_flow import FlowSettings, solve_along_flow, with_position_noise
from hybridcam.deblurring.restore.outlines import with_outline
from hybridcam.deblurring.sensor.noise import with_more_noise

SHARP_PX, BLURRED_PX = 1.0, 1.8  # under the first length of blur a pixel is kept as recorded; over the second, replaced
POSITION_ERROR_PX = 0.05  # what even a good camera path leaves
MISFIT = 8.0  # times a frame's usual misfit: there the still scene does not explain it
THIN_PX, THIN_MISFIT = 9, 4.0  # an unfinished solve leaves thin misfits on edges, so those must be this much larger
LAMP_LEVEL = 1.5  # times white, even when blurred
END_ERROR_SHARE = 0.025  # of a path that is extrapolated, at a shot's first or last frame
DOUBT_SIGMA_PX = 4.0
FAINT_CONTRAST = 0.06  # on an sRGB-like scale
DOUBTFUL_SHARES = 0.15, 0.5  # of the local variance: from the first, a mismatch fades the result back to the frame
STAYED_BLURRED_NOTE = (
    "something that moves stayed blurred, because no neighbouring frame matches it: the report outlines it"
)
SHARED_BLUR_NOTE = (
    "it shows a streak that the motion between frames does not explain, as vibration or stabilising leaves: "
    "that blur was not undone"
)
UNMOVED_NOTE = "kept as recorded: by the motion between frames, nothing in it is blurred"


def unexplained_share(model: ShotModel, settings: VideoSettings, place: int) -> Array:
    """From 0 to 1 at each pixel: where the frame shows something other than the still scene."""
    frame, still = model.frames[place], model.still
    if still is None:
        return np.ones(frame.size[::-1], np.float32)
    observation = with_position_noise(still.canvas.observe(still.motion, frame), POSITION_ERROR_PX)
    error = np.float32(settings.contrast_error) * as_image(
        cv2.dilate(channel_mean(frame.light), np.ones((BLOCK, BLOCK), np.uint8))
    )
    observation = replace(observation, precision=with_more_noise(observation.precision, np.square(error)))
    compared = compare(observation, still.image)
    misfit = smooth(compared.misfit, 2.0)
    if frame.clipped.any():  # a lamp that the still scene has too is never explained well, and yet does not move
        lamps = channel_max(frame.clipped & (frame.light - compared.residual > LAMP_LEVEL))
        misfit[cv2.dilate(lamps.astype(np.uint8), np.ones((BLOCK + 1, BLOCK + 1), np.uint8)) > 0] = 0
    misfit = _at_one_instant(misfit[..., None], frame, still.motion)[..., 0]
    misfit /= MISFIT * max(float(np.median(misfit[::4, ::4])), 1)
    if border := settings.border_px:
        misfit[:border] = misfit[-border:] = misfit[:, :border] = misfit[:, -border:] = 0
    broad = cv2.morphologyEx((misfit > 1).astype(np.uint8), cv2.MORPH_OPEN, np.ones((THIN_PX, THIN_PX), np.uint8))
    return feathered((broad > 0) | (misfit > THIN_MISFIT), 5)


def restore_frame(
    model: ShotModel, place: int, unexplained: Array, followed: Mapping[int, FollowedFrame], settings: FlowSettings
) -> SharpFrame:
    """The still scene where that explains the frame, a solve along the flow elsewhere; sharp parts are kept.

    If anything is `unexplained`, `followed` must hold the frame and its neighbours. The result's source is `place`.
    """
    frame, gain = model.frames[place], float(model.gains[place])
    motion: Motion = followed[place].motion if unexplained.any() else model.path
    lengths = blur_lengths(motion, frame)
    if np.median(lengths[::4, ::4]) > LONGEST_BLUR_PX:
        reason = f"its blur is over the limit of {LONGEST_BLUR_PX} px"
        return SharpFrame.as_recorded(frame.scaled(1 / gain), place, reason)

    recorded, blurred = _at_one_instant(frame.light, frame, motion), _ramp(lengths, SHARP_PX, BLURRED_PX)
    light = model.still.view(frame.middle_s) if model.still else recorded.copy()
    missed = followed[place].unmatched() & (unexplained > 0.5) if unexplained.any() else np.zeros(lengths.shape, bool)
    if (needed := unexplained * blurred > 0.01).any():
        box = Box(*cv2.boundingRect(needed.astype(np.uint8)))
        neighbours = [followed[near] for near in (place - 1, place + 1) if 0 <= near < len(model.frames)]
        solved, doubt = _along_flow(followed[place], neighbours, box, as_image(box.cut(recorded)), settings)
        box.cut(light)[:] = blend(box.cut(light), solved, box.cut(unexplained))
        box.cut(missed)[:] |= doubt * box.cut(unexplained * blurred) > 0.5

    missed, light = _whole_things(missed), blend(recorded, light, blurred) / np.float32(gain)
    notes = [STAYED_BLURRED_NOTE] * bool(missed.any()) + [SHARED_BLUR_NOTE] * shows_streak(frame, lengths < SHARP_PX)
    if not notes and not blurred.any() and frame.shutter == Shutter():
        notes = [UNMOVED_NOTE]
    return with_outline(SharpFrame(light, frame.middle_s, place, blur_paths(motion, frame), notes), missed)


def _along_flow(
    own: MovingFrame, neighbours: Sequence[MovingFrame], box: Box, recorded: Array, settings: FlowSettings
) -> tuple[Array, Array]:
    """The box's light, and the share of it that is kept as `recorded` because no neighbour confirms the flow."""
    if len(neighbours) == 1:
        settings = replace(settings, error_share=END_ERROR_SHARE)
    solution = solve_along_flow(own, box, neighbours, settings)
    brightness = channel_mean(recorded)
    variance = smooth(np.square(brightness - smooth(brightness, DOUBT_SIGMA_PX)), DOUBT_SIGMA_PX)
    variance += np.square(FAINT_CONTRAST / display_slope(recorded))
    mismatch = smooth(np.where(np.isinf(solution.mismatch), np.float32(0), solution.mismatch), DOUBT_SIGMA_PX)
    doubt = _ramp(mismatch / variance, *DOUBTFUL_SHARES)
    return blend(solution.view(own.frame.middle_s), recorded, doubt), doubt


def _whole_things(mask: Array) -> Array:
    """Without the specks and fringes that any outline leaves, and with near pieces joined."""
    side = max(max(mask.shape) // 64, 7) | 1
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (side, side))
    kept = cv2.morphologyEx(mask.astype(np.uint8), cv2.MORPH_OPEN, disc, borderValue=(0,))
    return np.asarray(cv2.dilate(kept, disc) > 0) if kept.any() else kept > 0


def _ramp(values: Array, low: float, high: float) -> Array:
    return np.asarray(np.clip((values - low) / (high - low), 0, 1))


def _at_one_instant(image: Array, frame: Frame, motion: Motion) -> Array:
    """An image in the frame's pixels, without its rolling shutter's skew."""
    if frame.shutter == Shutter():
        return image
    return sample_clamped(image, as_recorded_by(frame, motion, pixel_grid(frame.size)))
