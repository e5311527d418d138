"""Write a stream as one TIFF that Fiji and napari open with its times. Values are unchanged."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.io.recording import Recording, Track
from hybridcam.io.stacks.tiff_description import imagej_metadata, ome_metadata

STACK_SUFFIXES = (".tif", ".tiff")
LARGEST_PLAIN_TIFF_BYTES = 2**32 - 2**28  # with room for the directories


class _DamagedFrameError(Exception):
    """The header, which counts the frames, is already written."""


def write_stack(path: Path, recording: Recording, stream: str) -> int:
    """An ImageJ hyperstack, or OME-TIFF if the name ends in .ome.tif. Returns how many frames were saved."""
    try:
        return _write(path, recording, stream)
    except _DamagedFrameError:
        track = recording.tracks[stream]
        whole = [index for index in range(len(track)) if track.pixels(index) is not None]
        return _write(path, recording.with_tracks(**{stream: track.part(whole)}), stream) if whole else 0


def _write(path: Path, recording: Recording, stream: str) -> int:
    import tifffile

    track, ome = recording.tracks[stream], path.stem.lower().endswith(".ome")
    times_ns, exposures_ns = recording.times_ns(stream)
    times = times_ns if recording.kind in ("timed", "clip") else None, exposures_ns
    (width, height), sample = track.size, np.dtype(np.uint8 if track.pixel_format.bits == 8 else np.uint16)
    colour = track.pixel_format.channels == 3
    apart = colour and sample == np.uint16 and not ome  # ImageJ holds deep colour as three channels
    axes = "TCYX" if apart else "TYXS" if colour else "TYX"
    shape = [{"Y": height, "X": width}.get(axis, 3) for axis in axes[1:]]
    facts = ome_metadata(track, *times) if ome else imagej_metadata(track, *times, 3 if apart else 1)
    facts |= {"axes": axes} | ({"mode": "composite"} if apart else {})
    # Past 4 GB ImageJ takes one directory and the frames end to end, and tifffile warns as it writes that.
    big = ome and len(track) * np.prod(shape, dtype=float) * sample.itemsize > LARGEST_PLAIN_TIFF_BYTES
    with (
        warnings.catch_warnings(action="ignore"),
        tifffile.TiffWriter(path, bigtiff=bool(big), imagej=not ome, ome=ome) as file,
    ):
        photometric = "rgb" if colour and not apart else "minisblack"
        file.write(
            _pages(track, apart), shape=(len(track), *shape), dtype=sample, photometric=photometric, metadata=facts
        )
    return len(track)


def _pages(track: Track, apart: bool) -> Iterator[Array]:
    for index in range(len(track)):
        if (pixels := track.pixels(index)) is None:
            raise _DamagedFrameError
        yield from np.moveaxis(pixels, 2, 0) if apart else [pixels]
