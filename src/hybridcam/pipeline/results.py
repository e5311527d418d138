"""The forms that a result can take, which the output's name chooses among, and the by-products beside it."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hybridcam.deblurring.frames import SharpFrame
from hybridcam.deblurring.sensor.response import LINEAR
from hybridcam.errors import HybridcamError
from hybridcam.io import clips
from hybridcam.io.images import IMAGE_SUFFIXES, READ_SUFFIXES, encode_image
from hybridcam.io.stacks.tiff_writing import STACK_SUFFIXES

# Any other ending names a folder, such as `run.2`; these are surely meant as files.
UNWRITABLE_SUFFIXES = {*READ_SUFFIXES, *clips.SUFFIXES, ".cine", ".mraw", ".seq", ".gif", ".exr", ".pdf", ".npy", ".h5"}
UNWRITABLE_SUFFIXES -= {".264"}  # which may be a run's number


def is_picture(output: Path) -> bool:
    return output.suffix.lower() in IMAGE_SUFFIXES


def is_stack(output: Path, frames: int, upsample: bool = False) -> bool:
    """A TIFF is a stack if there are several frames to put in it, or if its name asks for OME."""
    several = frames > 1 or upsample or output.stem.lower().endswith(".ome")
    return several and output.suffix.lower() in STACK_SUFFIXES


def is_clip(output: Path) -> bool:
    return output.suffix.lower() in clips.WRITTEN_SUFFIXES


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


def check_form(output: Path, frames: int, upsample: bool = False) -> None:
    if output.suffix.lower() == ".webm":
        raise HybridcamError(f"{output.name}: a result cannot be saved as WebM: use .mp4, .mov, .mkv or .avi")
    if is_folder(output) and output.suffix.lower() in UNWRITABLE_SUFFIXES:
        raise HybridcamError(
            f"{output}: results cannot be saved as {output.suffix}: use .png, .tif, .jpg, .mp4, .mkv or a folder"
        )
    if not is_picture(output) or is_stack(output, frames, upsample):
        return
    if upsample:
        raise HybridcamError(f"{output} is one picture, but --upsample makes several: name a folder, a .tif or a clip")
    if frames > 1:
        raise HybridcamError(
            f"{output} is one picture, but there are {frames} frames: choose one with --frames, "
            "or name a folder, a .tif or a clip"
        )
