"""Fit a `RigModel` to exposure pairs by robust Gauss-Newton, keeping only the flaws that the frames support."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array, channel_max, channel_mean, project
from hybridcam.deblurring.methods.hybrid.exposure_pair import USUAL_PSF_SIGMA, ExposurePair
from hybridcam.deblurring.methods.hybrid.rig import RigModel
from hybridcam.deblurring.motion.homography import HomographyParameters
from hybridcam.deblurring.operators.sampling import sample, textured_points, with_gradient
from hybridcam.deblurring.optim.robust import cauchy_weights

# The unknowns in groups, each with its count and the least that is worth modelling, in the units of its columns.
GROUPS = {
    "geometry": (8, 0.04),  # fast pixels
    "distortion": (1, 0.003),
    "fine distortion": (3, 0.004),
    "vignetting": (1, 0.02),
    "fine vignetting": (3, 0.02),
    "delay": (1, 0.15),  # ms
    "drift": (1, 0.5),  # ms over the pairs' span
    "readout": (1, 1.0),  # ms
    "stretch": (1, 0.12),
}
_COUNTS = [count for count, _ in GROUPS.values()]
_ENDS = np.cumsum(_COUNTS)
COLUMNS = {name: np.arange(end - count, end) for name, count, end in zip(GROUPS, _COUNTS, _ENDS, strict=True)}
UNKNOWNS = int(_ENDS[-1])
# How far each unknown is expected to go in one step. It decides only where the frames say nothing.
STEP_SIZES = np.repeat([3.0, 0.1, 0.02, 0.5, 0.1, 20.0, 20.0, 20.0, 0.3], _COUNTS)
LEAST_SIZES = np.repeat([least for _, least in GROUPS.values()], _COUNTS)

TEXTURED_POINTS, CHANGING_POINTS = 1100, 300
ROW_GAINS = 10  # of each pair: under flicker, a rolling shutter draws bands
MOST_STEPS = 14
COVERED = 0.93  # of an exposure, by fast frames, for the two to be compared
# What the model cannot be expected to explain, beside noise: a shift in fast pixels, a time, and a share of the light.
POSITION_ERROR_PX, TIME_ERROR_S, LIGHT_ERROR = 0.03, 0.0004, 0.002
UNCOVERED = 0.1  # the mismatch that a pair counts for if the fast frames miss it
SUPPORT = 0.7  # a flaw must explain this much beside what is left unexplained, where it has its effect


@dataclass(frozen=True)
class RigEstimate:
    rig: RigModel
    indices: list[int]  # of the pairs' slow frames
    supported: frozenset[str]  # the groups that were changed
    # For each pair, how far the two views disagree beyond their noise, as a shift in fast pixels would make them.
    # NaN if the fast frames miss its exposure.
    mismatch: Array  # where the picture is steep
    moving_mismatch: Array  # where it changes most
    delay_error_s: float  # one standard deviation; large if nothing moves

    @property
    def cost(self) -> float:
        return float(np.mean(np.nan_to_num(np.minimum([self.mismatch, self.moving_mismatch], 1), nan=UNCOVERED)))

    @property
    def worst(self) -> float:
        """Of the pairs that can be compared; 1 if none can."""
        return float(np.nanmax(self.mismatch)) if np.isfinite(self.mismatch).any() else 1.0

    @property
    def usual(self) -> float:
        return float(np.nanmedian(self.mismatch)) if np.isfinite(self.mismatch).any() else 1.0


def fit_rig(
    rig: RigModel, pairs: dict[int, ExposurePair], free: Collection[str], rolling_fast: bool = False
) -> RigEstimate:
    """Start from `rig`, and change those of the `free` GROUPS that the frames support.

    Pairs show only the difference of the two readouts, which goes to the slow camera unless `rolling_fast`.
    """
    problem = _Problem(rig, list(pairs.values()), rolling_fast)
    problem.converge(free)
    supported = problem.supported(free)
    if supported != set(free):
        problem.converge(supported, warm=True)
    return problem.estimate(list(pairs), supported)


class _Samples:
    """The fast pixels at which one pair is compared."""

    def __init__(self, pair: ExposurePair, rig: RigModel) -> None:
        roots = np.sqrt(np.maximum(pair.brightness, 0) + np.float32(0.005))
        change = np.abs(np.diff(roots, axis=0)).mean(0)[2:-2, 2:-2]
        most = np.argsort(-change.ravel())[: 3 * CHANGING_POINTS : 3]
        changing = np.column_stack(np.unravel_index(most, change.shape)[::-1]) + 2
        points = np.vstack([changing, textured_points(with_gradient(pair.average(rig, roots)[0]), TEXTURED_POINTS)])
        rows, columns = points[:, 1].astype(int), points[:, 0].astype(int)
        self.pair, self.points, self.changing = pair, points.astype(float), np.arange(len(points)) < len(changing)
        self.values = pair.brightness[:, rows, columns].astype(float)
        clipped = np.any([channel_max(frame.clipped) for frame in pair.fast], 0)
        self.unclipped = ~np.any([clipped[rows + y, columns + x] for y in (-2, 0, 2) for x in (-2, 0, 2)], 0)
        fast, slow = (
            plane.std() / (abs(plane.mean()) + 0.02)
            for plane in (pair.brightness.mean(0), channel_mean(pair.view.light))
        )
        self.blank = fast < 0.1 * slow and slow > 0.05  # a gain of 0 would else explain a capped lens
        middle = pair.fast[len(pair.fast) // 2]
        # Smoothing leaves about an eighth of the variance.
        frames = max(pair.slow.exposure_s / pair.period_s, 1)
        self.variance = 1 / np.maximum(middle.precision[rows, columns].sum(1), 1) / 8 / frames
        bands = self.points[:, 1] / (middle.size[1] - 1) * (ROW_GAINS - 1)
        self.row_gains = np.maximum(1 - np.abs(bands[:, None] - np.arange(ROW_GAINS)), 0)

    def at(self, times_s: Array) -> Array:
        """Each point's brightness at its own time."""
        places = np.interp(times_s, self.pair.middles_s, np.arange(len(self.values)))
        earlier, points = np.minimum(places.astype(int), len(self.values) - 2), np.arange(len(places))
        before, after = self.values[earlier, points], self.values[earlier + 1, points]
        return np.asarray(before + (places - earlier) * (after - before))


class _Problem:
    """The unknowns are the changes to the rig, then terms of the tone that are fitted only to be out of the way:
    the colour mix, an offset, the PSF's width, the curve's bend, and each pair's gain and row gains."""

    def __init__(self, rig: RigModel, pairs: Sequence[ExposurePair], rolling_fast: bool) -> None:
        self._start, self._rolling_fast = rig, rolling_fast
        self._samples = [_Samples(pair, rig) for pair in pairs]
        self._owners = np.concatenate([np.full(len(each.points), k) for k, each in enumerate(self._samples)])
        times_s = np.array([pair.slow.middle_s for pair in pairs])
        self._middle_s, self._span_s = float(times_s.mean()), max(float(np.ptp(times_s)), 0.01)
        channels = pairs[0].slow.light.shape[2]
        self._tone = slice(UNKNOWNS, UNKNOWNS + channels + 3)
        self._values = np.zeros(self._tone.stop + len(pairs) * (1 + ROW_GAINS))
        gain = np.median(
            [(np.median(s.values) + 1e-3) / (np.median(s.pair.view.light[::4, ::4]) + 1e-3) for s in self._samples]
        )
        self._values[UNKNOWNS : UNKNOWNS + channels] = abs(gain) / channels

    def rig(self) -> RigModel:
        start, change = self._start, {name: self._values[columns] for name, columns in COLUMNS.items()}
        (delay_ms,), (drift_ms,), (readout_ms,) = change["delay"], change["drift"], change["readout"]
        drift = float(np.clip(drift_ms / 1e3 / self._span_s, -0.5, 0.5))
        to_slow = start.registration.to_slow @ HomographyParameters(start.lens.size).homography(change["geometry"])
        distortion, vignetting = (
            np.append(change[name], change[f"fine {name}"]) for name in ("distortion", "vignetting")
        )
        psf_variance = USUAL_PSF_SIGMA**2 + 2 * self._values[self._tone][-2] / max(
            self._values[self._tone][:-3].sum(), 1e-6
        )
        return replace(
            start,
            registration=replace(
                start.registration, to_slow=to_slow, psf_sigma=float(np.sqrt(np.clip(psf_variance, 0.3**2, 1.25**2)))
            ),
            lens=replace(
                start.lens, distortion=start.lens.distortion + distortion, vignetting=start.lens.vignetting + vignetting
            ),
            delay_s=start.delay_s + float(delay_ms / 1e3 - drift * (self._middle_s - start.zero_s)),
            drift=start.drift + drift,
            slow_readout_s=start.slow_readout_s + float(readout_ms) / 1e3 * (not self._rolling_fast),
            fast_readout_s=start.fast_readout_s + float(readout_ms) / 1e3 * self._rolling_fast,
            stretch=start.stretch * float(np.exp(np.clip(change["stretch"][0], -2, 2))),
        )

    def converge(self, free: Collection[str], warm: bool = False) -> None:
        for name in GROUPS.keys() - set(free):
            self._values[COLUMNS[name]] = 0
        for turn in range(MOST_STEPS):
            # The errors that are allowed for start large, so that what is misplaced is not taken for an outlier.
            self._linearise(slack=1.0 if warm else max(8 / 2**turn, 1))
            step = self._step(free if turn or warm else set(free) & {"geometry", "delay", "vignetting"})
            self._values += step
            tone = self._values[self._tone]  # no lens is sharper than perfect; else this would pass for undoing blur
            tone[-2] = max(tone[-2], -abs(tone[:-3].sum()) * USUAL_PSF_SIGMA**2 / 2)
            self._residual -= self._jacobian @ step
            if (warm or turn >= 3) and (np.abs(step[:UNKNOWNS]) < 0.4 * LEAST_SIZES).all():
                break

    def supported(self, free: Collection[str]) -> frozenset[str]:
        """Take out the least supported group while there is one that falls short, letting the others make up for it."""
        kept = [name for name in GROUPS if name in free]
        while kept:
            with_all = self._step(kept, dropping=True)
            support = {
                name: self._support(name, with_all, self._step(set(kept) - {name}, dropping=True)) for name in kept
            }
            if support[weakest := min(kept, key=support.__getitem__)] >= 1:
                break
            kept.remove(weakest)
        self._values += self._step(kept, dropping=True)
        for name in GROUPS.keys() - kept:
            self._values[COLUMNS[name]] = 0
        return frozenset(kept)

    def estimate(self, indices: list[int], supported: frozenset[str]) -> RigEstimate:
        self._linearise(slack=1.0)
        errors = np.where(self._usable, np.abs(self._residual) / self._contrast, np.nan)
        mismatches = []
        for place, samples in enumerate(self._samples):
            own, steepness = (
                errors[self._owners == place],
                self._contrast[self._owners == place] / np.sqrt(samples.variance),
            )
            parts = own[steepness >= np.median(steepness)], own[samples.changing]
            found = [np.nanmedian(part) if np.isfinite(part).any() else 0 for part in parts]
            covered = samples.pair.shares(*samples.pair.interval(self.rig(), samples.points))[1]
            mismatches.append([np.nan] * 2 if np.mean(covered > COVERED) < 0.3 else [1, 1] if samples.blank else found)
        columns = self._columns({"geometry", "delay"})
        delay_error_ms = np.sqrt(np.linalg.inv(self._hessian[np.ix_(columns, columns)])[8, 8])
        steep, moving = np.transpose(mismatches)
        return RigEstimate(self.rig(), indices, supported, steep, moving, float(delay_error_ms) / 1e3)

    def _support(self, name: str, step: Array, without: Array) -> float:
        """At least 1 if the group is large enough to matter, and explains clearly more than chance would."""
        effect = self._weights * np.square(self._jacobian @ (step - without))
        left = self._weights * np.square(self._residual - self._jacobian @ step)
        size = np.abs((self._values + step)[COLUMNS[name]]).max() / GROUPS[name][1]
        return float(min(size, effect.sum() / 100, effect @ effect / (SUPPORT * effect @ left + 1e-12)))

    def _columns(self, free: Collection[str]) -> Array:
        return np.concatenate(
            [*(COLUMNS[name] for name in GROUPS if name in free), np.arange(UNKNOWNS, len(self._values))]
        )

    def _step(self, free: Collection[str], dropping: bool = False) -> Array:
        """With `dropping`, the other groups go back to where they started."""
        columns, step = self._columns(free), np.zeros(len(self._values))
        if dropping:
            step[:UNKNOWNS] = -self._values[:UNKNOWNS]
            step[columns] = 0
        descent = (self._weights * self._residual) @ self._jacobian - self._ridge * self._values - self._hessian @ step
        step[columns] = np.linalg.solve(self._hessian[np.ix_(columns, columns)], descent[columns])
        return step

    def _linearise(self, slack: float) -> None:
        rig = self.rig()
        parts = [self._equations(rig, place, samples, slack) for place, samples in enumerate(self._samples)]
        self._jacobian, self._residual, deviation, self._contrast, self._usable = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self._weights = cauchy_weights(self._residual / deviation, self._usable, 1.0) / deviation**2
        rolling = any(s.pair.slow.shutter.per_row_s for s in self._samples) or abs(rig.slow_readout_s) > 0.002
        gains = np.tile([1e2] + [1e4 if rolling else 1e12] * ROW_GAINS, len(self._samples))
        self._ridge = np.append(np.zeros(self._tone.stop), gains)
        damping = np.append(STEP_SIZES**-2, np.ones(len(self._values) - UNKNOWNS)) + self._ridge
        self._hessian = (self._jacobian.T * self._weights) @ self._jacobian + np.diag(damping)

    def _equations(self, rig: RigModel, place: int, samples: _Samples, slack: float) -> tuple[Array, ...]:
        """For one pair: the Jacobian, the residual and its expected size, what a shift of a pixel would make of it,
        and which points can be used."""
        pair, points, lens = samples.pair, samples.points, rig.lens
        undistorted, to_view = lens.undistorted(points), pair.view.from_slow @ rig.registration.to_slow
        (light, inside), (detail, _) = (
            sample(image, project(to_view, undistorted)) for image in (pair.view.light, pair.view.detail)
        )
        starts_s, ends_s = pair.interval(rig, points)
        shares, covered = pair.shares(starts_s, ends_s)
        average, last = (shares * samples.values).sum(0), samples.at(ends_s)
        rate = (last - samples.at(starts_s)) / (ends_s - starts_s)

        own = self._tone.stop + place * (1 + ROW_GAINS) + np.arange(1 + ROW_GAINS)
        gain_terms = np.column_stack([np.ones(len(points)), samples.row_gains])
        gain = lens.transmission(points) * np.exp(np.clip(gain_terms @ self._values[own], -5, 5))
        tone, brightness = self._values[self._tone], light.mean(1)
        tone_terms = np.column_stack(
            [light * gain[:, None], np.ones(len(points)), gain * detail[:, 2], gain * np.abs(brightness) ** 0.5]
        )
        predicted = tone_terms @ tone
        lit = predicted - tone[-3]
        slope = gain * (tone[:-3].sum() + tone[-1] / (2 * np.sqrt(np.maximum(brightness, 0) + 0.005)))
        gradient = detail[:, :2] @ (to_view[:2, :2] / to_view[2, 2]) * slope[:, None]

        jacobian = np.zeros((len(points), len(self._values)))
        heights = points[:, 1] / (lens.size[1] - 1) - 0.5
        if not self._rolling_fast:
            heights = 0.5 - project(rig.registration.to_slow, undistorted)[:, 1] / (pair.slow.size[1] - 1)
        timing = np.column_stack(
            [np.ones(len(points)), np.full(len(points), (pair.slow.middle_s - self._middle_s) / self._span_s), heights]
        )
        jacobian[:, :UNKNOWNS] = np.column_stack(
            [
                HomographyParameters(lens.size).slopes(undistorted, undistorted, gradient),
                np.einsum("pi,pit->pt", gradient, lens.distortion_terms(points)),
                lens.vignetting_terms(points) * lit[:, None],
                timing * rate[:, None] / 1e3,
                average - last,
            ]
        )
        jacobian[:, self._tone], jacobian[:, own] = tone_terms, gain_terms * lit[:, None]

        steepness, noise = np.square(gradient).sum(1), samples.variance + np.square(LIGHT_ERROR * average)
        deviation = np.sqrt(noise + slack**2 * (POSITION_ERROR_PX**2 * steepness + np.square(TIME_ERROR_S * rate)))
        contrast = np.sqrt(steepness + np.square(rate * pair.slow.exposure_s / 8) + noise / 0.05**2)
        usable = inside & samples.unclipped & (detail[:, 3] < 0.003) & (covered > COVERED)
        return jacobian, (average - predicted) * usable, deviation, contrast, usable
