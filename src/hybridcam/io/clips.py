"""Video files, through PyAV."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import av
import numpy as np

from hybridcam.capture.session.manifest import Meaning
from hybridcam.deblurring.arrays import Array, size_of
from hybridcam.deblurring.frames import SharpFrame
from hybridcam.deblurring.sensor.response import Response
from hybridcam.errors import HybridcamError
from hybridcam.io.clips_colour import depth_of, to_pixels
from hybridcam.io.clips_decoding import Decoder
from hybridcam.io.clips_encoding import encode_clip
from hybridcam.io.recording import Recording, Track
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS

LINEAR_TRANSFER = 8  # the codes are those of ITU-T H.273
HDR_TRANSFERS = {16: "PQ", 18: "HLG"}


@dataclass(frozen=True)
class ClipTrack(Track):
    """A clip does not say how long its exposures were: each is given one frame period around its presentation time."""

    decoder: Decoder = field(kw_only=True)


def read_clip(path: Path) -> Recording:
    decoder = Decoder(path)
    first = decoder.first
    deep, grey = depth_of(first.format) > 8, first.format.name.startswith("gray")
    turn = _display_turn(first)

    def pixels(index: int) -> Array | None:
        frame = decoder.frame(index)
        return None if frame is None else _upright(to_pixels(frame, first.width, first.height), turn)

    times_ns = np.rint(decoder.stamps * float(decoder.time_base * 10**9)).astype(np.int64)
    half_period_ns = int(np.median(np.diff(times_ns)) if len(times_ns) > 1 else 10**9 / decoder.rate) // 2
    if first.color_trc in HDR_TRANSFERS:
        decoder.problems.append(f"{path.name} is HDR ({HDR_TRANSFERS[first.color_trc]}), whose curve is not modelled")
    if first.interlaced_frame:
        decoder.problems.append(f"{path.name} is interlaced: deinterlace it first for a good result")
    track = ClipTrack(
        starts_ns=times_ns - half_period_ns,
        exposures_ns=np.full(len(times_ns), 2 * half_period_ns),
        size=size_of(_upright(np.empty((first.height, first.width), bool), turn)),
        pixel_format=PIXEL_FORMATS[f"{'Mono' if grey else 'RGB'}{16 if deep else 8}"],
        meaning=Meaning(raw=False, response="linear" if first.color_trc == LINEAR_TRANSFER else "srgb"),
        pixels=pixels,
        decoder=decoder,
    )
    return Recording(path.name, {"hr": track}, lambda: list(decoder.problems), "clip", (path,))


def write_clip(path: Path, results: Iterable[SharpFrame], recording: Recording, response: Response | None) -> int:
    """Returns how many frames were saved. Results from a clip keep its timestamps, sound, depth and colour tags."""
    track = recording.tracks["hr"]
    try:
        return encode_clip(path, results, track, track.decoder if isinstance(track, ClipTrack) else None, response)
    except av.FFmpegError as error:
        raise HybridcamError(f"{path.name} cannot be written: {error.strerror}") from None


def _display_turn(frame: av.VideoFrame) -> Array:
    """The 2x2 matrix by which a player multiplies each stored (x, y) row."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    return np.eye(2) if matrix is None else np.frombuffer(bytes(matrix), np.int32).reshape(3, 3)[:2, :2]


def _upright(pixels: Array, turn: Array) -> Array:
    if abs(turn[0, 1]) > abs(turn[0, 0]):
        pixels, turn = pixels.swapaxes(0, 1), turn[::-1]
    return np.ascontiguousarray(pixels[:: -1 if turn[1, 1] < 0 else 1, :: -1 if turn[0, 0] < 0 else 1])
