"""Photos as a recording, and a picture that inherits what the first of them carries."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Box
from hybridcam.errors import HybridcamError
from hybridcam.io.images import READ_SUFFIXES, ImageFile, encode_with_metadata, open_image, with_depth
from hybridcam.io.images.metadata import Metadata
from hybridcam.io.names import in_numeric_order
from hybridcam.io.recording import PICTURE, Recording, Track, plain_format
from hybridcam.io.timeline import ASSUMED_EXPOSURE_NS

MOST_PHOTOS_IN_A_FOLDER = 5  # more are the frames of a clip


def images_in(folder: Path) -> list[Path]:
    files = [path for path in folder.iterdir() if path.suffix.lower() in READ_SUFFIXES and path.name[0] != "."]
    return in_numeric_order([path for path in files if not path.is_dir()])


def read_image_folder(folder: Path, paths: list[Path]) -> Recording:
    photos = replace(read_photos(paths), name=folder.resolve().name)
    return photos if len(paths) <= MOST_PHOTOS_IN_A_FOLDER else replace(photos, kind="sequence")


def read_photos(paths: list[Path]) -> Recording:
    """Only headers are read now. The photos are taken to be evenly spaced in time."""
    first, bits, stated_s = open_image(paths[0]), 8, []
    for file in map(open_image, paths):
        _check_alike(first, file)
        bits = max(bits, file.bits)
        stated_s.append(file.metadata.exposure_s)
    exposures_ns = np.full(len(paths), ASSUMED_EXPOSURE_NS)
    if all(stated_s):
        exposures_ns = np.rint(np.array(stated_s) * 1e9).astype(np.int64)
    track = Track(
        np.arange(len(paths)) * 2 * exposures_ns.max(),
        exposures_ns,
        first.size,
        plain_format(first.grey, bits),
        PICTURE,
        lambda index: with_depth(open_image(paths[index]).read()[0], bits),
    )
    return Recording(paths[0].name, {"hr": track}, kind="photos", files=tuple(paths), first_photo=first)


def _check_alike(first: ImageFile, other: ImageFile) -> None:
    def described(file: ImageFile) -> tuple[str, str, str]:
        kind = "camera raw" if file.camera_raw else "a finished picture"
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
    if first := recording.first_photo:
        metadata, alpha = first.metadata, first.read()[1] if first.has_alpha else None
        if alpha is not None and (alpha := region.cut(alpha) if region else alpha).shape == pixels.shape[:2]:
            pixels = np.dstack([pixels, with_depth(alpha, 8 * pixels.itemsize)])
    path.write_bytes(encode_with_metadata(pixels, path.suffix, metadata))
