"""What the fast stream contributes: a first path, and constraints on the sharp image (sections 3.2 and 3.3)."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, anchor_points, channel_mean, pixel_grid, project
from hybridcam.deblurring.frames import Frame, Shutter, Stream
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.motion.base import Motion, path_length, sample_times
from hybridcam.deblurring.motion.homography import HomographyParameters
from hybridcam.deblurring.motion.refine import PixelSamples, SampledResiduals
from hybridcam.deblurring.motion.registration import Pyramid, track
from hybridcam.deblurring.motion.rolling import through_shutter
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.operators import Chain, ColourMatrix, Warp
from hybridcam.deblurring.operators.sampling import inside
from hybridcam.deblurring.optim.solver import Observation
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.threads import parallel_map

KNOT_SPACING_S = 0.01  # hand tremor has nothing faster
MOST_KNOTS = 120
OBSERVED_SHARE, FEWEST_OBSERVED = 0.4, 6  # fast pixels to a canvas's, and fast frames, that constrain a rigid scene
INSTANT_SPACING = 2.6  # along a fast frame's blur, in sigmas of its PSF, which hides the gaps
SAMPLED_POINTS = 1500
# The fast camera's optics and colour are known only roughly. That counts as noise of this size at white.
MODEL_ERROR = 0.003


def without_mosaic(fast: Stream) -> Stream:
    """A fast camera's mosaic aliases so much in colour that aligned frames would seem to differ.

    Such frames become grey: a [1, 2, 1] filter gives (red + 2 green + blue) / 4 at every site of any Bayer pattern.
    """
    taps = np.array([0.25, 0.5, 0.25], np.float32)

    def load(index: int) -> Frame | None:
        frame = fast.load(index)
        if frame is None or frame.measured_share > 0.5:
            return frame
        measured = frame.precision > 0
        mosaic = np.where(measured.any(2), (frame.light * measured).sum(2), channel_mean(frame.light))
        planes = mosaic, frame.precision.sum(2) / 3, frame.clipped.max(2).astype(np.float32)
        light, precision, clipped = (np.dstack([cv2.sepFilter2D(plane, -1, taps, taps)] * 3) for plane in planes)
        return replace(frame, light=light, precision=precision, clipped=clipped > 0)

    return replace(fast, load=load)


def by_nearness(frames: list[Frame], time_s: float) -> list[Frame]:
    return sorted(frames, key=lambda frame: round(abs(frame.middle_s - time_s), 6))


def frames_around(fast: list[Frame], start_s: float, end_s: float) -> list[Frame]:
    """The frames whose middles lie in the interval, and one more on each side."""
    first, stop = np.searchsorted([frame.middle_s for frame in fast], (start_s, end_s))
    return fast[max(first - 1, 0) : stop + 1]


def track_frames(fast: list[Frame], time_s: float) -> Array:
    """Each fast frame's homography to the one nearest to `time_s`."""
    centre = int(np.argmin([abs(frame.middle_s - time_s) for frame in fast]))
    return np.array(track(parallel_map(lambda frame: Pyramid(frame.light), fast), centre))


def first_motion(
    fast: list[Frame], poses: Array, registration: PairRegistration, size: Size, span_s: tuple[float, float]
) -> HomographySpline:
    """The motion of a slow camera of `size` over the span, from the fast frames' poses."""
    middles_s = np.array([frame.middle_s for frame in fast])
    period_s = float(np.median(np.diff(middles_s))) if len(fast) > 1 else KNOT_SPACING_S
    spacing_s = max(period_s, (span_s[1] - span_s[0]) / MOST_KNOTS)
    return HomographySpline.through(
        size, middles_s, registration.to_slow @ poses @ np.linalg.inv(registration.to_slow), span_s, spacing_s
    )


def rolling_readout(fast: list[Frame]) -> float:
    """The readout time that the frames' shear shows, or 0 if it shows none. It takes a camera whose speed changes."""
    if len(fast) < 8:
        return 0.0
    times_s, (_, height) = np.array([frame.middle_s for frame in fast]), fast[0].size
    poses = HomographyParameters(fast[0].size).parameters(track_frames(fast, times_s.mean()))
    # A row's delay moves it by the velocity. That shears and stretches, as no turn of a camera does.
    velocity = np.gradient(poses[:, :2], times_s, axis=0)[1:-1]
    skew = 2 * np.column_stack([poses[:, 5], -poses[:, 4]])[1:-1] * height / HomographyParameters(fast[0].size).radius
    velocity, skew = (velocity - velocity.mean(0)).ravel(), (skew - skew.mean(0)).ravel()
    explained = (velocity @ skew) ** 2 / (velocity @ velocity * (skew @ skew) + 1e-20)
    return float(velocity @ skew / (velocity @ velocity)) if explained > 0.6 else 0.0


def _shutter_in_slow_rows(frame: Frame, registration: PairRegistration) -> Shutter:
    """The two sensors' rows are taken to be parallel."""
    top, bottom = project(registration.to_slow, anchor_points(frame.size))[[1, 7], 1]
    step = (frame.size[1] - 1) / (bottom - top)
    return frame.shutter.resampled(-top * step, step) if frame.shutter.per_row_s else frame.shutter


def _instants(motion: Motion, frame: Frame, registration: PairRegistration) -> int:
    """How many instants stand for a fast exposure: one, unless it is blurred even at its own scale."""
    length = path_length(
        motion, project(registration.to_slow, anchor_points(frame.size)), frame.start_s, frame.exposure_s
    )
    return min(int(length / (INSTANT_SPACING * registration.psf_sigma * registration.scale)) + 1, 16)


@dataclass(frozen=True)
class FastCamera:
    """Some fast frames, as a second camera's evidence about a canvas."""

    frames: list[Frame]
    registration: PairRegistration
    sample_sets: list[PixelSamples]
    left_out: frozenset[float]  # the starts of frames that no image is solved from, so that they can check it

    @classmethod
    def of(
        cls, frames: list[Frame], registration: PairRegistration, motion: Motion, left_out: frozenset[float]
    ) -> "FastCamera":
        times = [sample_times(f.start_s, f.exposure_s, _instants(motion, f, registration) + 1) for f in frames]
        return cls(
            frames,
            registration,
            [PixelSamples.of(f, t, SAMPLED_POINTS) for f, t in zip(frames, times, strict=True)],
            left_out,
        )

    def followed_by(self, change: Array) -> "FastCamera":
        return replace(self, registration=self.registration.followed_by(change))

    def observe(self, canvas: Canvas, motion: Motion) -> Observation:
        """Of a few frames spread over the time: neighbours say much the same, and each costs as much."""
        usable = [frame for frame in self.frames if frame.start_s not in self.left_out] or self.frames
        pixels = np.prod(usable[0].size)
        count = min(max(int(OBSERVED_SHARE * np.prod(canvas.size) / pixels), FEWEST_OBSERVED), len(usable))
        chosen = [usable[place] for place in ((np.arange(count) + 0.5) * len(usable) / count).astype(int)]
        seen = observe_fast(canvas, motion, chosen, self.registration, self.left_out)
        return replace(seen, precision=seen.precision * np.float32(np.sqrt(len(usable) / count)))

    def residuals(self, canvas: Canvas, image: Array) -> SampledResiduals:
        optics = self.registration.optics(canvas.size)
        scene = channel_mean(self.registration.in_fast_colours(optics.forward(image)))
        return SampledResiduals(
            self.sample_sets, scene, optics.from_source, self.registration.to_slow, free_registration=True
        )


def observe_fast(
    canvas: Canvas, motion: Motion, frames: list[Frame], registration: PairRegistration, left_out: frozenset[float]
) -> Observation:
    """The back-projection constraints of equation 1, with the frames stacked as one tall image."""
    fast = [frame for frame in frames if frame.start_s not in left_out] or frames
    optics = registration.optics(canvas.size)
    points = project(registration.to_slow, pixel_grid(fast[0].size))
    motion = through_shutter(motion, _shutter_in_slow_rows(fast[0], registration))
    count = max(_instants(motion, frame, registration) for frame in fast)
    located = [canvas.locate(motion, points, sample_times(f.start_s, f.exposure_s, count)) for f in fast]
    positions = project(optics.from_source, np.concatenate(located, 1))
    values = np.concatenate([frame.light for frame in fast]) - registration.offset
    precision = np.concatenate([frame.precision for frame in fast])
    precision /= 1 + precision * np.float32(MODEL_ERROR) ** 2 * np.maximum(values, 0)
    precision *= inside(positions, optics.size).min(0)[..., None]
    operator = Chain(optics, ColourMatrix(registration.colour), Warp(positions, optics.size))
    return Observation(operator, values, precision, np.concatenate([frame.clipped for frame in fast]))
