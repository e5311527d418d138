"""10 or 12 bits at the bottom of 16-bit files, as industrial cameras' viewers save them with no word of it."""

from dataclasses import replace

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.io.recording import Recording, Track, plain_format

DEPTHS = (10, 12, 16)
SAMPLED_FRAMES = 12


def check_bits(bits: int | None) -> None:
    if bits not in (None, *DEPTHS):
        raise HybridcamError(f"--bits takes 10, 12 or 16, not {bits}: for 14, give 16")


def with_true_depth(recording: Recording, bits: int | None) -> Recording:
    """Its 16-bit pictures with white where it belongs: at `bits`, or by default where their values end.

    Values are unchanged. A raw stream states its depth, and a calibration holds for the depth that it was made with.
    """
    check_bits(bits)
    unstated = {n: t for n, t in recording.tracks.items() if t.pixel_format.bits == 16 and not t.meaning.raw}
    if bits not in (None, 16) and not unstated:
        raise HybridcamError(f"--bits is for 16-bit files that do not state their depth, which {recording.name} is not")
    if bits is None and unstated and not recording.calibration and not _developed(recording):
        if (largest := _largest_value(list(unstated.values()))) >= 2 ** DEPTHS[-2]:
            return recording
        bits = next(depth for depth in DEPTHS if largest < 2**depth)
        recording = recording.with_problems(
            f"the 16-bit values of {recording.name} reach only {largest}, so they are taken to have {bits} bits, "
            f"with white at {2**bits - 1}: give --bits 16 if they are just dark"
        )
    if bits in (None, 16):
        return recording
    return recording.with_tracks(**{name: _with_bits(name, track, bits or 16) for name, track in unstated.items()})


def _developed(recording: Recording) -> bool:
    return bool(recording.first_photo and recording.first_photo.camera_raw)


def _largest_value(tracks: list[Track]) -> int:
    """Among frames from across the tracks. It stops at one that needs 16 bits, as the first mostly does."""
    largest = 0
    for track in tracks:
        for index in np.unique(np.linspace(0, len(track) - 1, SAMPLED_FRAMES).astype(int)).tolist():
            pixels = track.pixels(index)
            if (largest := max(largest, 0 if pixels is None else int(pixels.max()))) >= 2 ** DEPTHS[-2]:
                return largest
    return largest or 2**16  # black frames say nothing


def _with_bits(name: str, track: Track, bits: int) -> Track:
    def pixels(index: int) -> Array | None:
        values = track.pixels(index)
        if values is not None and int(values.max()) >> bits:
            raise HybridcamError(
                f"{name} frame {index} has values up to {values.max()}, too many for {bits} bits: give --bits"
            )
        return values

    return replace(track, pixel_format=plain_format(track.channels == 1, bits), pixels=pixels)
