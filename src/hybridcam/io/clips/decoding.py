"""Any frame of a video file on demand, without holding more than a few."""

import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager, nullcontext
from fractions import Fraction
from itertools import dropwhile
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import InputContainer

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.io.clips.avi import GRAY16_CODE, as_known_grey
from hybridcam.io.limits import MOST_PIXELS, check_size

KEPT_FRAMES = 16  # methods step back by a few frames, and seeking means decoding from a key frame
KEPT_BYTES = 2**28
BARE_STREAMS = ("h264", "hevc", "m4v", "mpegvideo", "mjpeg", "jpeg_pipe")
# FFmpeg's names. It would also play a text file as a terminal, and follow a playlist to other files.
CONTAINERS = (
    "mov", "matroska", "avi", "mpegts", "mpeg", "mxf", "asf", "flv", "nut", "ogg", "ivf", "dv", "ser", "gif", "apng",
    "yuv4mpegpipe", *BARE_STREAMS,
)  # fmt: skip
_OPTIONS = {"protocol_whitelist": "file", "format_whitelist": ",".join(CONTAINERS), "max_pixels": str(MOST_PIXELS)}


class _Packet(NamedTuple):
    pts: int | None
    dts: int | None
    is_key: bool


@contextmanager
def open_file(path: Path) -> Iterator[InputContainer]:
    # Without the prefix FFmpeg would take a name with a colon for a protocol.
    recoded = as_known_grey(path)
    with (
        recoded or nullcontext(f"file:{path}") as source,
        av.open(source, "r", options=_OPTIONS, metadata_errors="replace") as container,
    ):
        if recoded and (stream := picture_stream(container)):
            stream.codec_context.codec_tag = GRAY16_CODE
        yield container


def picture_stream(container: InputContainer) -> av.VideoStream | None:
    """The first video stream that is not a cover picture."""
    return next((s for s in container.streams.video if not s.disposition & av.stream.Disposition.attached_pic), None)


def holds_video(path: Path) -> bool:
    try:
        with open_file(path) as container:
            return picture_stream(container) is not None and container.format.name not in ("mjpeg", "jpeg_pipe")
    except av.FFmpegError:
        return False


class Decoder:
    """Frames by their place in presentation order. Safe to share between threads."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems: list[str] = []
        self._lock = threading.Lock()
        self._kept: dict[int, av.VideoFrame] = {}
        self._frames: Generator[tuple[int, av.VideoFrame]] | None = None
        self._reached = 0  # the last frame that `_frames` gave
        try:
            self._index(self._read_packets())
        except av.FFmpegError as error:
            reason = "its format is not one that is read" if isinstance(error, ValueError) else error.strerror
            raise HybridcamError(f"{path} cannot be read as a clip, a stack or an image: {reason}") from None
        # A transport stream may begin with frames that depend on some before the cut.
        tried = (*range(min(len(self.stamps), KEPT_FRAMES)), *self._keys[1:2].tolist())
        first = next((frame for index in tried if (frame := self.frame(index))), None)
        if first is None:
            raise HybridcamError(f"{path} holds no video frames that can be decoded")
        self.first = first

    def _read_packets(self) -> list[_Packet]:
        """The frames' timestamps, which take no decoding."""
        with open_file(self.path) as container:
            stream = picture_stream(container)
            if stream is None or stream.codec_context is None or stream.time_base is None:
                raise HybridcamError(f"{self.path} holds no video that can be decoded")
            context, self._container = stream.codec_context, container.format.name
            if not context.width:  # FFmpeg forgets a size that it refuses
                raise HybridcamError(
                    f"{self.path} is damaged, or larger than the limit of {MOST_PIXELS // 10**6} megapixels"
                )
            check_size(self.path, (context.width, context.height))
            self._most_kept = min(max(KEPT_BYTES // (3 * context.width * context.height + 1), 2), KEPT_FRAMES)
            self.time_base: Fraction = stream.time_base
            # Where a container's clock is too coarse for the frames, FFmpeg's guess is the clock's rate.
            rates = stream.guessed_rate, stream.average_rate
            self.rate: Fraction = rates[self._container.startswith("matroska")] or rates[0] or rates[1] or Fraction(25)
            if self._container in BARE_STREAMS:  # for which FFmpeg's guess is 25
                self.rate = context.framerate or self.rate
                if not context.framerate:
                    self.problems.append(
                        f"{self.path.name} states no rate, so {self.rate} fps is assumed: see --rate-fps"
                    )
            self.codec, self.pixel_aspect = context.name, stream.sample_aspect_ratio
            packets, hidden = [], 0
            try:
                for packet in container.demux(stream):
                    hidden += bool(packet.size and packet.is_discard)  # an edit list hides those before a cut
                    if packet.size and not packet.is_discard:
                        packets.append(_Packet(packet.pts, packet.dts, packet.is_keyframe))
            except av.FFmpegError:
                self.problems.append(f"{self.path.name} cannot be read beyond frame {len(packets)}")
            lasted_s = float((stream.duration or 0) * self.time_base)
            missing = min(stream.frames - hidden, lasted_s * self.rate or np.inf) - len(packets)
            if missing > KEPT_FRAMES and self._container != "avi":
                self.problems.append(f"{self.path.name} lists {stream.frames} frames, but shows {len(packets)}")
        return packets

    def _index(self, packets: list[_Packet]) -> None:
        # AVI stores no presentation times, and those that FFmpeg makes up for it are in decoding order.
        avi = self._container == "avi"
        stamps = [stamp for packet in packets if (stamp := packet.dts if avi else packet.pts) is not None]
        unstamped = len(set(stamps)) < len(packets)
        self._counted = unstamped or (avi and not all(packet.is_key and packet.pts == packet.dts for packet in packets))
        if unstamped and len(stamps) == len(packets) and (ticks := max(stamps) - min(stamps)):
            # A clock so coarse that frames share a stamp: the stated rate must at least fit the clip's length.
            rate = (len(packets) - 1) / (ticks * self.time_base)
            self.rate = self.rate if abs(rate / self.rate - 1) * ticks <= 2 else rate.limit_denominator(1001)
        self.stamps: Array = np.arange(len(packets)) if unstamped else np.sort(np.array(stamps, np.int64))
        tick_ns, by_rate_ns = float(self.time_base * 10**9), np.arange(len(packets)) * float(10**9 / self.rate)
        self.times_ns: Array = by_rate_ns if unstamped else self.stamps * tick_ns
        # Matroska counts milliseconds, which at hundreds of frames a second is a large share of a period.
        if len(packets) and np.ptp(self.times_ns - by_rate_ns) < tick_ns:
            self.times_ns = self.times_ns[0] + by_rate_ns
        keys = [] if self._counted else [packet for packet in packets if packet.is_key]
        self._key_packets = dict(
            zip(np.searchsorted(self.stamps, [k.pts or 0 for k in keys]).tolist(), keys, strict=True)
        )
        self._keys = np.array(sorted({0, *self._key_packets}))

    def frame(self, index: int) -> av.VideoFrame | None:
        """None if it is damaged."""
        with self._lock:
            if index not in self._kept:
                self._decode_to(index)
            frame = self._kept.get(index)
            if frame is None and (problem := f"frame {index} of {self.path.name} is damaged") not in self.problems:
                self.problems.append(problem)
            return frame

    def close(self) -> None:
        with self._lock:
            self._frames = None
            self._kept.clear()

    def _decode_to(self, index: int) -> None:
        key = int(self._keys[np.searchsorted(self._keys, index, "right") - 1])
        if self._frames is None or index <= self._reached or key > self._reached + KEPT_FRAMES:
            self._frames = self._frames_from(key)
        for reached, frame in self._frames:
            self._reached = reached
            self._kept.pop(reached, None)
            if not frame.is_corrupt:
                self._kept[reached] = frame
            if len(self._kept) > self._most_kept:
                del self._kept[next(iter(self._kept))]
            if reached >= index:
                return
        self._frames = None

    def _frames_from(self, key: int) -> Generator[tuple[int, av.VideoFrame]]:
        with open_file(self.path) as container:
            stream = picture_stream(container)
            assert stream is not None
            stream.codec_context.options = {"max_pixels": str(MOST_PIXELS)}
            if key and stream.format and stream.format.has_palette:  # which comes with the first frame alone
                next(_decoded(container.demux(stream), stream), None)
            packets = _packets_from(container, stream, self._key_packets[key]) if key else container.demux(stream)
            for count, frame in enumerate(_decoded(packets, stream)):
                if self._counted:
                    yield count, frame
                elif frame.pts is not None and frame.pts >= self.stamps[key]:  # earlier ones lack their references
                    yield int(np.searchsorted(self.stamps, frame.pts)), frame


def _packets_from(container: InputContainer, stream: av.VideoStream, key: _Packet) -> "Iterator[av.Packet[Any]]":
    """A container with no index, such as a transport stream, seeks to about the place and not to a key frame."""
    assert key.pts is not None
    assert stream.time_base is not None
    second = round(1 / stream.time_base)
    for target in (key.pts, min(key.pts, key.dts or key.pts) - second, (stream.start_time or 0) - second):
        container.seek(target, stream=stream)
        packets = dropwhile(
            lambda p: p.size and p.pts != key.pts and (p.dts is None or p.dts <= (key.pts or 0)),
            container.demux(stream),
        )
        if (first := next(packets, None)) is not None and first.pts == key.pts:
            yield first
            yield from packets
            return


def _decoded(packets: "Iterator[av.Packet[Any]]", stream: av.VideoStream) -> Iterator[av.VideoFrame]:
    """Damage is passed over here, and reported when a frame turns out to be missing."""
    try:
        for packet in packets:
            try:
                yield from stream.decode(packet)
            except av.FFmpegError as error:
                if isinstance(error, MemoryError):
                    raise MemoryError from error
    except av.FFmpegError:
        yield from stream.decode(None)
