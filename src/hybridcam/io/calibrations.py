"""Between the calibration file's numbers and the arrays that the core works with."""

import base64
import binascii
import math

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, as_image, bin_pixels, size_of
from hybridcam.deblurring.methods.hybrid import calibrate as core
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.methods.hybrid.rig import RigModel
from hybridcam.deblurring.sensor.correction import Correction
from hybridcam.deblurring.sensor.lens import Lens
from hybridcam.errors import HybridcamError
from hybridcam.io.recording import Recording, Track
from hybridcam.rigs.calibration import (
    CALIBRATION_VERSION,
    Calibration,
    CameraCalibration,
    StoredImage,
    ToneCurve,
    parse_calibration,
)

MOST_STORED_PIXELS = 2_400_000  # larger dark and flat frames are binned, to keep the file within its limit


def to_file_model(found: core.Calibrated, sizes: dict[str, Size]) -> Calibration:
    rig, fast = found.calibration.rig, found.calibration.fast
    sensors = {"hr": found.calibration.slow, "lr": fast}
    readouts_s = {"hr": rig.slow_readout_s, "lr": rig.fast_readout_s}
    residuals = {"geometry_px": found.geometry_error_px, "colour_percent": 100 * found.colour_error}
    if found.delay_error_s is not None:
        residuals["delay_us"] = found.delay_error_s * 1e6
    cameras = {
        name: CameraCalibration(
            width=width,
            height=height,
            dark=_stored(sensors[name].dark),
            flat=_stored(sensors[name].flat),
            readout_us=round(readouts_s[name] * 1e6, 1),
        )
        for name, (width, height) in sizes.items()
    }
    return Calibration(
        version=CALIBRATION_VERSION,
        cameras=cameras,
        fast_to_slow=rig.registration.to_slow.tolist(),
        softness_px=rig.registration.psf_sigma,
        colour_matrix=rig.registration.colour.tolist(),
        colour_offset=rig.registration.offset.tolist(),
        tone_curves=[ToneCurve(recorded=recorded.tolist(), linear=linear.tolist()) for recorded, linear in fast.curves],
        delay_us=round(fast.delay_s * 1e6, 1),
        distortion=tuple(rig.lens.distortion.tolist()),
        vignetting=tuple(rig.lens.vignetting.tolist()),
        residuals={name: round(value, 3) for name, value in residuals.items()},
    )


def calibration_in(recording: Recording) -> core.Calibration:
    """The calibration that a recording carries, in the core's terms."""
    stored, tracks = parse_calibration(recording.calibration, f"the calibration of {recording.name}"), recording.tracks
    if problem := stored.mismatch({name: (*track.size, track.channels) for name, track in tracks.items()}):
        raise HybridcamError(f"the calibration does not suit {recording.name}: {problem}")
    to_slow = np.array(stored.fast_to_slow)
    if not (to_slow[2, 2] and 0.1 < abs(np.linalg.det(to_slow / to_slow[2, 2])) < 1e5):
        raise HybridcamError(
            "the calibration's `fast_to_slow` is not a view of one camera from the other: calibrate again"
        )
    registration = PairRegistration(
        to_slow, np.array(stored.colour_matrix), np.array(stored.colour_offset, np.float32), stored.softness_px
    )
    slow, fast = stored.cameras["hr"], stored.cameras["lr"]
    curves = tuple((np.array(curve.recorded), np.array(curve.linear)) for curve in stored.tone_curves)
    # A readout that the recording states outranks a stored one.
    slow_s, fast_s = (
        stored.cameras[name].readout_us / 1e6 * (tracks[name].readout_ns is None) for name in ("hr", "lr")
    )
    lens = Lens(tracks["lr"].size, np.array(stored.distortion, float), np.array(stored.vignetting, float))
    rig = RigModel(
        registration,
        lens,
        tracks["hr"].size[1],
        (abs(fast_s) - abs(slow_s)) / 2,
        slow_readout_s=slow_s,
        fast_readout_s=fast_s,
    )
    return core.Calibration(
        rig,
        Correction(_loaded(slow.dark, tracks["hr"]), _loaded(slow.flat, tracks["hr"])),
        Correction(_loaded(fast.dark, tracks["lr"]), _loaded(fast.flat, tracks["lr"]), curves, stored.delay_us / 1e6),
    )


def _stored(image: Array | None) -> StoredImage | None:
    if image is None:
        return None
    image = bin_pixels(image, math.ceil(math.sqrt(math.prod(size_of(image)) / MOST_STORED_PIXELS)))
    low, high = float(image.min()), float(image.max())
    pixels = np.rint((image[..., ::-1] - low) / max(high - low, 1e-9) * 65535).astype(np.uint16)
    return StoredImage(png=base64.b64encode(cv2.imencode(".png", pixels)[1].tobytes()).decode(), low=low, high=high)


def _loaded(stored: StoredImage | None, track: Track) -> Array | None:
    if stored is None:
        return None
    try:
        data = base64.b64decode(stored.png)
    except binascii.Error:
        data = b""
    # A PNG file states its width and height first, so one that is too large is refused without decoding it.
    fits = len(data) > 24 and int.from_bytes(data[16:20]) * int.from_bytes(data[20:24]) <= MOST_STORED_PIXELS
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED) if fits else None
    if pixels is None or as_image(pixels).shape[2] != track.channels:
        raise HybridcamError("a dark or flat frame in the calibration is damaged: calibrate again")
    image = as_image(as_image(pixels)[..., ::-1]) * np.float32((stored.high - stored.low) / 65535) + np.float32(
        stored.low
    )
    return as_image(cv2.resize(image, track.size))
