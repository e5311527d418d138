"""The forms that a result can take, which the output's name chooses among, and the by-products beside it."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hybridcam.deblurring.frames import SharpFrame
from hybridcam.deblurring.sensor.response import LINEAR
from hybridcam.errors import HybridcamError
from hybridcam.io.images import IMAGE_SUFFIXES, encode_image
from hybridcam.io.opening import is_clip

# Any other ending names a folder, such as `run.2`; these are surely meant as files.
UNWRITABLE_SUFFIXES = (".gif", ".webp", ".heic", ".avif", ".exr", ".dng", ".pgm", ".ppm", ".pdf", ".mpg", ".wmv")


def is_picture(output: Path) -> bool:
    return output.suffix.lower() in IMAGE_SUFFIXES


def is_folder(output: Path) -> bool:
    return not (is_picture(output) or is_clip(output))


def beside(output: Path, name: str) -> Path:
    """Where something that goes with an output is saved: in its folder, or next to its file."""
    return output / name if is_folder(output) else output.with_name(f"{output.stem}-{name}")


def encoded_extras(sharp: SharpFrame, wanted: frozenset[str]) -> Iterator[tuple[str, str, bytes]]:
    """The name, suffix and contents of each by-product whose name, up to any hyphen and number, is wanted."""
    for name, array in sharp.extras.items():
        if name.rstrip("0123456789").removesuffix("-") not in wanted:
            continue
        if array.ndim == 3 and array.shape[2] == 2:  # Middlebury's format for flow
            header = b"PIEH" + struct.pack("<ii", array.shape[1], array.shape[0])
            yield name, ".flo", header + array.astype("<f4").tobytes()
        else:
            whole = array if np.issubdtype(array.dtype, np.integer) else LINEAR.encode(array, 16)
            yield name, ".png", encode_image(whole, ".png")


def check_form(output: Path, frames: int, upsample: bool) -> None:
    if output.suffix.lower() == ".webm":
        raise HybridcamError(f"{output.name}: a result cannot be saved as WebM: use .mp4, .mov, .mkv or .avi")
    if is_folder(output) and output.suffix.lower() in UNWRITABLE_SUFFIXES:
        raise HybridcamError(
            f"{output}: results cannot be saved as {output.suffix}: use .png, .tif, .jpg, .mp4, .mkv or a folder"
        )
    if is_picture(output) and upsample:
        raise HybridcamError(f"{output} is one picture, but --upsample makes several: name a folder or a clip")
    if is_picture(output) and frames > 1:
        raise HybridcamError(
            f"{output} is one picture, but there are {frames} frames: choose one with --frames, or name a folder"
        )
