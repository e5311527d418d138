"""How bright each frame is, and what that says about the light."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcam.capture.camera import RawFrame
from hybridcam.capture.pixels import unpack_rows
from hybridcam.rigs.pixel_formats import find_pixel_format

SAMPLED_ROWS, SAMPLED_VALUES = 48, 8192
SAMPLED_VALUES_PER_S, FEWEST_SAMPLED_VALUES = 2e6, 512  # so that measuring does not limit the frame rate
KEPT_SHARE = 0.9  # the brightest tenth is left out, so that highlights which clip do not bend the measure
CLIP_LEVEL = 0.99  # of the range
MOST_CLIPPED = 0.02
MAINS_FLICKER_HZ = (100, 120)
MOST_MAINS_FLICKER = 0.01
MOST_OTHER_FLICKER = 0.08  # violent motion alone changes a frame's brightness by a few hundredths
IN_TIME_SHARE = 0.8  # of the variation, that the mains must explain
FLICKER_RUN, FEWEST_FOR_FLICKER, MOST_FLICKER_RUNS = 32, 12, 50  # frames; the mains keep their phase over a run
DARKEST = 1.0  # above the black level: under this, rounding outweighs light


def measure(frames: Sequence[RawFrame], rate_fps: float) -> list[tuple[float, float]] | list[tuple[None, None]]:
    """Of frames of one size and format: the mean of a sample of each one's darker values, which grows in step with
    exposure, and the share that clip. Imported frames are not measured."""
    first, unknown = frames[0], [(None, None)] * len(frames)
    if first.exposure_source == "imported":
        return unknown
    sampled = min(max(int(SAMPLED_VALUES_PER_S / (rate_fps or 1)), FEWEST_SAMPLED_VALUES), SAMPLED_VALUES)
    try:
        # Some cameras write into row 0. Odd steps see every colour, as do steps along a row that 2 and 3 do not divide.
        values = unpack_rows(frames, slice(1, None, first.height // SAMPLED_ROWS | 1)).reshape(len(frames), -1)
        values = values[:, :: values.shape[1] // sampled // 6 * 6 + 1]
        kept = int(values.shape[1] * KEPT_SHARE)
        darker = np.partition(values, kept, axis=1)[:, : kept + 1]
    except ValueError:  # the frames are stored all the same
        return unknown
    clipped = (values >= math.ceil(CLIP_LEVEL * (2 ** find_pixel_format(first.pixel_format).bits - 1))).mean(axis=1)
    return list(zip(darker.mean(axis=1).round(3).tolist(), clipped.round(4).tolist(), strict=True))


def log_light(frames: NDArray[Any], black_level: float) -> NDArray[np.float64]:
    """NaN where a frame is too dark to tell, or was not measured."""
    light = frames["brightness"] - black_level
    result: NDArray[np.float64] = np.log(np.where(light >= DARKEST, light, np.nan))
    return result


def light_warnings(frames: NDArray[Any], starts_ns: NDArray[Any], black_level: float) -> list[str]:
    if not len(frames):
        return []
    exposures_ns, found = frames["exposure_ns"], []
    clipped = np.median(frames["clipped"][exposures_ns >= 0.99 * exposures_ns.max()])
    if clipped > MOST_CLIPPED:
        found.append(
            f"{clipped:.0%} of the pixels clip at the longest exposure, {exposures_ns.max() / 1e6:.4g} ms, "
            "and cannot be deblurred: close the aperture, or lower `gain_db` or `exposures_ms`"
        )
    levels = log_light(frames, black_level) - np.log(exposures_ns)
    if clipped < 1 - KEPT_SHARE and (flicker := _flicker(levels, starts_ns / 1e9, exposures_ns / 1e9)):
        also = ", or else check `black_level`" if np.ptp(exposures_ns) > 0.01 * exposures_ns.max() else ""
        found.append(
            f"brightness jumps by {flicker:.0%} from frame to frame, beyond what exposure explains: "
            f"the light may flicker, so use daylight or a DC lamp{also}"
        )
    return found


def _flicker(levels: NDArray[Any], starts_s: NDArray[Any], exposures_s: NDArray[Any]) -> float | None:
    """A scene's own changes are mostly smooth, so each frame is compared with the mean of its neighbours."""
    known = np.flatnonzero(np.isfinite(levels))
    if len(known) < FEWEST_FOR_FLICKER:
        return None
    size = float(np.median(np.abs(np.diff(levels[known], 2)))) / 2
    if size <= MOST_MAINS_FLICKER:
        return None
    runs = np.array_split(known, max(len(known) // FLICKER_RUN, 1))
    runs = runs[:: len(runs) // MOST_FLICKER_RUNS + 1]
    in_time = max(
        np.median([_share_in_time(levels[run], starts_s[run], exposures_s[run], hz) for run in runs])
        for hz in MAINS_FLICKER_HZ
    )
    return size if size > MOST_OTHER_FLICKER or in_time > IN_TIME_SHARE else None


def _share_in_time(levels: NDArray[Any], starts_s: NDArray[Any], exposures_s: NDArray[Any], hz: float) -> float:
    """How much of the variation a lamp that flickers at that rate, averaged over each exposure, would explain."""
    wave = np.diff(np.sinc(hz * exposures_s) * np.exp(2j * np.pi * hz * (starts_s + exposures_s / 2)), 2)
    basis, bumps = np.c_[wave.real, wave.imag], np.diff(levels, 2)
    depth = np.linalg.lstsq(basis, bumps)[0]
    if np.hypot(*depth) > 1.5 or not bumps.any():  # no lamp can dip below darkness
        return 0.0
    return float(1 - np.sum((bumps - basis @ depth) ** 2) / np.sum(bumps**2))
