"""A video file as a recording."""

from dataclasses import dataclass, field
from pathlib import Path

import av
import numpy as np

from hybridcam.capture.session.manifest import Meaning
from hybridcam.deblurring.arrays import Array, size_of
from hybridcam.io.clips.colour import depth_of, is_grey, to_pixels
from hybridcam.io.clips.decoding import Decoder
from hybridcam.io.recording import Recording, Track, plain_format
from hybridcam.io.timeline import timeline

LINEAR_TRANSFER = 8  # the codes are those of ITU-T H.273
HDR_TRANSFERS = {16: "PQ", 18: "HLG"}


@dataclass(frozen=True)
class ClipTrack(Track):
    """Remembers its clip, so that a clip made from it can be like that one."""

    decoder: Decoder = field(kw_only=True)


def read_clip(path: Path) -> Recording:
    decoder = Decoder(path)
    first = decoder.first
    grey, turn = is_grey(first), _display_turn(first)

    def pixels(index: int) -> Array | None:
        frame = decoder.frame(index)
        return None if frame is None else _upright(to_pixels(frame, first), turn)

    if first.color_trc in HDR_TRANSFERS:
        decoder.problems.append(f"{path.name} is HDR ({HDR_TRANSFERS[first.color_trc]}), whose curve is not modelled")
    if first.interlaced_frame:
        decoder.problems.append(f"{path.name} is interlaced: deinterlace it first for a good result")
    starts_ns, exposures_ns, kind = timeline(len(decoder.times_ns), decoder.times_ns)
    track = ClipTrack(
        starts_ns=starts_ns,
        exposures_ns=exposures_ns,
        size=size_of(_upright(np.empty((first.height, first.width, 0)), turn)),
        pixel_format=plain_format(grey, 16 if depth_of(first.format) > 8 else 8),
        meaning=Meaning(raw=False, response="linear" if first.color_trc == LINEAR_TRANSFER else "srgb"),
        pixels=pixels,
        decoder=decoder,
    )
    return Recording(path.name, {"hr": track}, decoder.problems.copy, kind, (path,), close=decoder.close)


def _display_turn(frame: av.VideoFrame) -> Array:
    """The 2x2 matrix by which a player multiplies each stored (x, y) row."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    return np.eye(2) if matrix is None else np.frombuffer(bytes(matrix), np.int32).reshape(3, 3)[:2, :2]


def _upright(pixels: Array, turn: Array) -> Array:
    if abs(turn[0, 1]) > abs(turn[0, 0]):
        pixels, turn = pixels.swapaxes(0, 1), turn[::-1]
    return np.ascontiguousarray(pixels[:: -1 if turn[1, 1] < 0 else 1, :: -1 if turn[0, 0] < 0 else 1])
