"""The blind phase of one shot: its shutter, exposure, response and camera path, and the scene if that stands still."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean, enlargement
from hybridcam.deblurring.frames import Frame, Shutter
from hybridcam.deblurring.methods.video.response import fitting_response, redeveloped
from hybridcam.deblurring.methods.video.settings import VideoSettings
from hybridcam.deblurring.motion.duty_cycle import estimate_exposure
from hybridcam.deblurring.motion.interframe_flow import follow
from hybridcam.deblurring.motion.readout import estimate_readout, first_path
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.optim.prior import DARKEST
from hybridcam.deblurring.optim.solver import initial_guess
from hybridcam.deblurring.restore.blind import CameraFit, Freedom, exposed_for, fit_camera, fuse, longest_blur
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.restore.rigid import Solution, resampled_onto
from hybridcam.deblurring.sensor.response import Response

LONGEST_BLUR_PX = 256
WORTH_REFINING_PX = 2.5  # a shorter blur says too little about its path


@dataclass(frozen=True)
class Unknowns:
    """What the recording does not state, and so is estimated."""

    exposure: bool
    readout: bool
    response: Response | None  # the one that the frames were developed with, if it may be wrong


@dataclass(frozen=True)
class ShotModel:
    frames: list[Frame]  # at one brightness, with the exposure, shutter and response that were found
    gains: Array  # that brought them to it
    path: HomographySpline
    still: Solution | None  # the scene, if a moving camera explains the shot
    response: Response | None  # where it is not the stated one


def estimate_shot(
    recorded: list[Frame],
    poses: Array,
    gains: Array,
    unknowns: Unknowns,
    settings: VideoSettings,
    advance: Callable[[float], None],
) -> ShotModel:
    """`poses` and `gains` are those of `chain`. `advance` is told each further share of the work."""
    size, middles_s = recorded[0].size, np.array([frame.middle_s for frame in recorded])
    period_s = float(np.median(np.diff(middles_s)))
    readout_s = estimate_readout(size, middles_s, poses) if unknowns.readout else 0.0
    shutter = Shutter.rolling(readout_s, size[1]) if readout_s else recorded[0].shutter
    path = first_path(size, middles_s, poses, shutter)
    frames = [replace(frame.scaled(float(gain)), shutter=shutter) for frame, gain in zip(recorded, gains, strict=True)]
    if unknowns.exposure:
        rough = follow(frames, range(len(frames)), path, settings.rough_flow_side, same_blur=False)
        exposure_s = estimate_exposure(frames, [each.motion for each in rough.values()], period_s)
        frames = [exposed_for(frame, exposure_s, period_s) for frame in frames]
    advance(0.2)
    if not WORTH_REFINING_PX < longest_blur(frames, path) <= LONGEST_BLUR_PX:
        advance(0.8)
        return ShotModel(frames, gains, path, None, None)

    response = unknowns.response and fitting_response(frames, path, unknowns.response)
    if response and unknowns.response:
        frames, gains = redeveloped(frames, gains, unknowns.response, response)
    # The shears give the readout to a few percent. Refining it against so few frames biases it by a tenth.
    freedom = Freedom(longest_exposure_s=period_s if unknowns.exposure else None, readout=False, may_give_up=True)
    fit = fit_camera(frames, path, freedom, settings.fast, lambda done: advance(0.5 * done))
    model = ShotModel(frames, gains, path, None, response)
    if fit.convincing:
        model = replace(model, frames=fit.frames, path=fit.motion, still=_still_scene(fit, settings.fast))
    advance(0.3)
    return model


def _still_scene(fit: CameraFit, fast: bool) -> Solution:
    grey = fit.brightness
    canvas = Canvas.covering(fit.motion.size, [frame.span_s for frame in fit.frames], fit.motion, grey.canvas.time_s)
    empty = Solution(np.empty(0), canvas, fit.motion, None)
    observations = empty.observations(fit.frames)
    few = observations[:: len(observations) // 2]
    start = initial_guess(few)
    sharp = np.maximum(resampled_onto(grey, enlargement(fit.binning), canvas), 0)
    start *= (sharp + DARKEST) / (np.maximum(channel_mean(start), 0)[..., None] + DARKEST)  # the blurred frames' hues
    seen = sum(o.operator.adjoint(np.ones_like(o.values[..., :1])) for o in few)
    image = fuse(observations, start, np.asarray(seen)[..., 0] > 0.5, fit.frames[0].measured_share, fast)
    return replace(empty, image=image)
