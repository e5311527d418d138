"""Use as much of a calibration as suits a recording, and say what does not."""

from dataclasses import replace

import numpy as np

from hybridcam.deblurring.frames import Stream
from hybridcam.deblurring.methods.hybrid.calibrate import Calibration
from hybridcam.deblurring.methods.hybrid.pair_registration import fit_colour
from hybridcam.deblurring.methods.hybrid.rig_check import shift_px
from hybridcam.deblurring.methods.hybrid.rig_fit import (
    CLEARLY_BETTER,
    DOUBTFUL,
    Footage,
    find_rig,
    first_frames,
    rectified_averages,
)

MOVED_PX, WRONG_DELAY_S = 0.3, 0.001  # the first in fast pixels
STALE_ERROR = 1.3  # of the two cameras' light with a part of the calibration, beside that without it
DEEPEST_BLACK = 0.004  # a dark frame that leaves the shadows this far under zero was brighter than they are
REMEDY = "calibrate again, or give --ignore-calibration"


def check_calibration(stored: Calibration, slow: Stream, fast: Stream, count: int) -> tuple[Calibration, list[str]]:
    """The calibration with its rig fitted to `count` of these frames, and warnings."""
    found, notes = _fitted(stored, slow, fast, count), []
    if shift_px(found.rig, stored.rig) > MOVED_PX:
        notes.append(f"the calibration does not fit these frames, so the cameras were aligned afresh: {REMEDY}")
    streams = found.corrected(slow, fast)
    if abs(error_s := found.rig.first_row_delay_s(*streams)) > WRONG_DELAY_S:
        notes.append(f"the calibration's delay is {abs(error_s) * 1e3:.1f} ms out, so it was fitted afresh: {REMEDY}")
    # Vignetting that was fitted here would make up for a wrong flat frame.
    trial = replace(found, rig=replace(found.rig, lens=replace(found.rig.lens, vignetting=stored.rig.lens.vignetting)))
    (error, black), kept = _light_errors(trial, slow, fast), trial
    for name in ("tone curve", "dark frame", "flat frame"):
        if without := _without(kept, name):
            other_error, other_black = _light_errors(without, slow, fast)
            if error > STALE_ERROR * other_error + 1e-4 or (
                name == "dark frame" and black < other_black - DEEPEST_BLACK
            ):
                notes.append(f"the calibration's {name} does not suit these frames, so it was left out: {REMEDY}")
                kept, error, black = without, other_error, other_black
    return found if kept is trial else _fitted(replace(kept, rig=stored.rig), slow, fast, count), notes


def _fitted(stored: Calibration, slow: Stream, fast: Stream, count: int) -> Calibration:
    streams = stored.corrected(slow, fast)
    found = find_rig(*streams, stored.rig, count)
    if found.usual > DOUBTFUL and (fresh := find_rig(*streams, None, count)).cost < CLEARLY_BETTER * found.cost:
        found = fresh
    return replace(stored, rig=found.rig)


def _without(calibration: Calibration, part: str) -> Calibration | None:
    """None if it has no such part."""
    slow, fast = calibration.slow, calibration.fast
    if part == "tone curve" and fast.curves:
        return replace(calibration, fast=replace(fast, curves=()))
    if part == "dark frame" and (slow.dark is not None or fast.dark is not None):
        return replace(calibration, slow=replace(slow, dark=None), fast=replace(fast, dark=None))
    if part == "flat frame" and (slow.flat is not None or fast.flat is not None):
        return replace(calibration, slow=replace(slow, flat=None), fast=replace(fast, flat=None))
    return None


def _light_errors(calibration: Calibration, slow: Stream, fast: Stream) -> tuple[float, float]:
    """How the cameras' light differs, beside its contrast; and how far under zero either one's shadows lie."""
    rig = calibration.rig
    slow, fast = calibration.corrected(slow, fast)
    footage = Footage.of(first_frames(slow, fast, 1), fast, rig.registration.scale)
    pairs = rectified_averages(rig, footage)
    if not pairs:
        return 0.0, 0.0
    shadows = [np.quantile(light, 0.01) for light in (pairs[0][1], next(iter(footage.views.values())).light)]
    return fit_colour(rig.rectified_registration, pairs)[1] / (float(pairs[0][1].std()) + 1e-3), float(min(*shadows, 0))
