"""Photos as a recording, and a picture that inherits what the first of them carries."""

from pathlib import Path

import numpy as np

from hybridcam.capture.session.manifest import Meaning
from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Box
from hybridcam.errors import HybridcamError
from hybridcam.io.camera_raw import RAW_SUFFIXES, is_raw
from hybridcam.io.images import IMAGE_SUFFIXES, with_depth
from hybridcam.io.metadata import Metadata, encode_with_metadata
from hybridcam.io.photo_file import PhotoFile
from hybridcam.io.recording import Recording, Track
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS

PHOTO_SUFFIXES = IMAGE_SUFFIXES + RAW_SUFFIXES
ASSUMED_EXPOSURE_S = 0.02  # for all of the photos, unless each one says what its own was


def read_photos(paths: list[Path]) -> Recording:
    """Only headers are read now. The photos are taken to be evenly spaced in time."""
    files = [PhotoFile.open(path) for path in paths]
    for file in files[1:]:
        _check_alike(files[0], file)
    bits = max(file.bits for file in files)
    stated_s = [seconds for file in files if (seconds := file.metadata.exposure_s)]
    exposures_s = np.array(stated_s if len(stated_s) == len(files) else [ASSUMED_EXPOSURE_S] * len(files))
    exposures_ns = np.rint(exposures_s * 1e9).astype(np.int64)
    track = Track(
        np.arange(len(files)) * 2 * exposures_ns.max(),
        exposures_ns,
        files[0].size,
        PIXEL_FORMATS[f"{'Mono' if files[0].grey else 'RGB'}{bits}"],
        Meaning(raw=False, response="srgb"),
        lambda index: with_depth(files[index].read()[0], bits),
    )
    return Recording(paths[0].name, {"hr": track}, kind="photos", files=tuple(paths))


def _check_alike(first: PhotoFile, other: PhotoFile) -> None:
    def described(file: PhotoFile) -> tuple[str, str, str]:
        kind = "camera raw" if is_raw(file.path) else "a finished picture"
        return kind, "{}x{}".format(*file.size), "grey" if file.grey else "in colour"

    for ours, theirs in zip(described(first), described(other), strict=True):
        if ours != theirs:
            raise HybridcamError(
                f"{other.path} is {theirs}, but {first.path} is {ours}: they must show one scene, not different "
                "scenes, and come from one camera in one form"
            )


def save_picture(path: Path, pixels: Array, recording: Recording, region: Box | None) -> None:
    """With the first photo's alpha, colour profile and EXIF, if the recording is photos."""
    pixels, metadata = pixels.reshape(*pixels.shape[:2], -1), Metadata()
    if recording.kind in ("photos", "sequence") and recording.files:
        first = PhotoFile.open(recording.files[0])
        metadata, alpha = first.metadata, first.read()[1] if first.has_alpha else None
        if alpha is not None and (alpha := region.cut(alpha) if region else alpha).shape == pixels.shape[:2]:
            pixels = np.dstack([pixels, with_depth(alpha, 8 * pixels.itemsize)])
    path.write_bytes(encode_with_metadata(pixels, path.suffix, metadata))
