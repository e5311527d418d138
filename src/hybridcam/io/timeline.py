"""Frames' times, from as much as their source states."""

from typing import Literal

import numpy as np

from hybridcam.deblurring.arrays import Array

# Only "timed" recordings know when each frame began and how long it was exposed. A "clip" knows when each is shown,
# and a "sequence" only their order.
Kind = Literal["timed", "photos", "sequence", "clip"]

ASSUMED_PERIOD_NS, ASSUMED_EXPOSURE_NS = 40_000_000, 20_000_000
# A unit that is wrong by a thousand leaves at least this ratio of period to exposure; real exposures seldom do.
SUSPECT_RATIO = 900
SHORTEST_PERIOD_NS = 100


def timeline(count: int, times_ns: Array | None, exposures_ns: Array | None = None) -> tuple[Array, Array, Kind]:
    """Each frame's start and exposure, and the kind of recording that they make.

    `times_ns` are the starts if the exposures are known. Otherwise they are presentation times, and each frame is
    given one period around its own.
    """
    if times_ns is None:
        return np.arange(count) * ASSUMED_PERIOD_NS, np.full(count, ASSUMED_EXPOSURE_NS), "sequence"
    times_ns = whole(times_ns)
    if exposures_ns is not None:
        return times_ns, np.broadcast_to(whole(exposures_ns), count).copy(), "timed"
    half_ns = max(int(np.median(np.diff(times_ns)) if count > 1 else ASSUMED_PERIOD_NS) // 2, 1)
    return times_ns - half_ns, np.full(count, 2 * half_ns), "clip"


def whole(nanoseconds: Array) -> Array:
    """Integers are not passed through floats, which cannot hold a time since 1970 to the nanosecond."""
    values = np.asarray(nanoseconds)
    return (values if values.dtype.kind in "iu" else np.rint(values)).astype(np.int64)


def rising(times_ns: Array) -> bool:
    return bool(np.isfinite(times_ns).all() and (np.diff(times_ns) > 0).all())


def unit_doubt(stream: str, starts_ns: Array, exposures_ns: Array) -> str | None:
    """Why times that someone typed or logged seem to be in another unit than the one asked for, if they do."""
    if len(starts_ns) < 2:
        return None
    period_ns, exposure_ns = float(np.median(np.diff(starts_ns))), float(exposures_ns.max())
    if period_ns >= SHORTEST_PERIOD_NS and period_ns < SUSPECT_RATIO * exposure_ns:
        return None
    return (
        f"the {stream} frames are {_duration(period_ns)} apart and exposed for {_duration(exposure_ns)}, "
        "so the starts or the exposures seem to be in the wrong unit"
    )


def _duration(nanoseconds: float) -> str:
    scale, unit = next(pair for pair in ((1e9, "s"), (1e6, "ms"), (1e3, "us"), (0, "ns")) if nanoseconds >= pair[0])
    return f"{nanoseconds / (scale or 1):.4g} {unit}"
