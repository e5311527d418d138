"""Fit a rig once, from a recording of a textured, moving scene."""

from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points, pixel_grid, project, size_of
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Frame, Stream
from hybridcam.deblurring.methods.hybrid.fast import without_mosaic
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration, fit_colour, seen_and_recorded
from hybridcam.deblurring.methods.hybrid.rig import RigModel
from hybridcam.deblurring.methods.hybrid.rig_fit import (
    WRONG,
    Footage,
    delay_reach_s,
    find_rig,
    rectified_averages,
    with_colour,
)
from hybridcam.deblurring.motion.registration import Pyramid, align
from hybridcam.deblurring.sensor.correction import Correction, through

FRAMES = 8
CURVE_LEVELS = np.linspace(0.005, 0.995, 13)  # the quantiles at which the histograms are matched
CURVE_ROUNDS = 2
MEAN_OF_FRAMES = 64  # for dark and flat frames
VAGUEST_DELAY_S = 0.0005  # the fit's own error, which is several times too hopeful


@dataclass(frozen=True)
class Calibration:
    rig: RigModel  # of the streams once they are corrected
    slow: Correction
    fast: Correction

    def corrected(self, slow: Stream, fast: Stream) -> tuple[Stream, Stream]:
        return self.slow.of_stream(slow), without_mosaic(self.fast.of_stream(fast))


@dataclass(frozen=True)
class Calibrated:
    calibration: Calibration
    findings: list[str]  # the rig in plain terms
    geometry_error_px: float  # how much single frames' alignments differ, in slow pixels
    colour_error: float  # mean error beside mean light
    delay_error_s: float | None  # between two halves of the frames; None if the motion does not show the delay


def calibrate(slow: Stream, fast: Stream, sensors: tuple[Correction, Correction]) -> Calibrated:
    """`sensors` holds the slow and the fast camera's dark and flat frames."""
    slow, fast = sensors[0].of_stream(slow).cached(), without_mosaic(sensors[1].of_stream(fast)).cached()
    found, tones = find_rig(slow, fast, count=FRAMES), Correction()
    if found.usual > 2 * WRONG:
        raise DeblurError(
            f"the two cameras' views do not match at any delay up to {delay_reach_s(slow) * 1e3:.0f} ms: "
            "record a textured, well-lit scene that both of them see, and check that they are rigid"
        )
    frames = slow.frames(np.unique(np.linspace(0, len(slow) - 1, FRAMES + 2).astype(int))[1:-1].tolist() or [0])
    footage = Footage.of(frames, fast, found.rig.registration.scale)
    for _ in range(CURVE_ROUNDS):
        tones = Correction(curves=_matched_histograms(footage, found.rig, tones))
        footage = replace(footage, fast=tones.of_stream(fast))
        found = find_rig(
            slow, footage.fast, replace(found.rig, lens=replace(found.rig.lens, vignetting=np.zeros(4))), FRAMES
        )
    rig = with_colour(found.rig, footage)
    pairs, delay_s = rectified_averages(rig, footage), rig.first_row_delay_s(slow, fast)
    error = fit_colour(rig.rectified_registration, pairs)[1] / float(np.mean([average.mean() for _, average in pairs]))
    halves = [
        footage.only(list(frames)[first::2]).fit(replace(rig, delay_s=rig.delay_s + 0.001), {"delay"})
        for first in (0, 1)
    ]
    delays_s = [half.rig.delay_s for half in halves if half]
    shown = found.delay_error_s < VAGUEST_DELAY_S and len(delays_s) == 2
    # A clock's drift and a misstated exposure belong to one recording, and are fitted again in each.
    kept = replace(rig, drift=0.0, stretch=1.0, delay_s=rig.delay_s - delay_s)
    return Calibrated(
        Calibration(kept, sensors[0], replace(sensors[1], curves=tones.curves, delay_s=delay_s)),
        rig.findings(slow, fast),
        _scatter_px(rig.rectified_registration, pairs),
        error,
        abs(delays_s[0] - delays_s[1]) / 2 if shown else None,
    )


def mean_light(stream: Stream) -> Array:
    """Of frames from across a recording, one at a time."""
    indices = np.unique(np.linspace(0, len(stream) - 1, MEAN_OF_FRAMES).astype(int))
    total, count = np.zeros(1), 0
    for frame in filter(None, map(stream.load, indices)):
        total, count = total + frame.light, count + 1
    if not count:
        raise DeblurError("none of the frames can be read")
    return (total / count).astype(np.float32)


def _scatter_px(registration: PairRegistration, pairs: list[tuple[Frame, Array]]) -> float:
    points = []
    for frame, average in pairs:
        change = align(Pyramid(average), Pyramid(registration.seen(frame.light, size_of(average))[0])).homography
        points.append(project(registration.to_slow @ change, anchor_points(size_of(average))))
    return float(np.sqrt(2 * np.var(points, 0).mean()))


def _matched_histograms(footage: Footage, rig: RigModel, current: Correction) -> tuple[tuple[Array, Array], ...]:
    """Curves that give the fast camera's channels the histograms that the slow camera predicts (section 3.1)."""
    # The curve acts on the light that reaches the sensor, so the vignetting is put into the slow view, not taken out.
    plain = replace(rig, lens=replace(rig.lens, vignetting=np.zeros(4)))
    registration, pairs = rig.rectified_registration, rectified_averages(plain, footage)
    expected, recorded = seen_and_recorded(registration, pairs)
    shading = rig.lens.transmission(project(rig.lens.from_rectified, pixel_grid(rig.lens.size)))[..., None]
    dimming = seen_and_recorded(registration, [(frame, shading) for frame, _ in pairs])[1]
    expected, curves = (
        (registration.in_fast_colours(expected[None])[0] - registration.offset) * dimming + registration.offset,
        [],
    )
    for channel in range(recorded.shape[1]):
        levels, linear = (np.quantile(values[:, channel], CURVE_LEVELS) for values in (recorded, expected))
        if current.curves:  # these frames have been through the last round's curve
            levels = through(levels, *current.curves[channel][::-1])[0].astype(float)
        rising = np.concatenate([[True], (np.diff(levels) > 1e-5) & (np.diff(linear) > 1e-5)])
        curves.append((levels[rising], linear[rising]) if rising.sum() > 1 else (np.array([0, 1.0]),) * 2)
    return tuple(curves)
