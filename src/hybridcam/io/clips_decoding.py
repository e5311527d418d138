"""Any frame of a video file on demand, without holding more than a few."""

import threading
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError

KEPT_FRAMES = 16  # methods step back by a few frames, and seeking means decoding from a key frame


def open_file(path: Path) -> InputContainer:
    # Without the prefix FFmpeg would take a name with a colon for a protocol.
    return av.open(f"file:{path}", "r", options={"protocol_whitelist": "file"}, metadata_errors="replace")


def picture_stream(container: InputContainer) -> av.VideoStream | None:
    """The first video stream that is not a cover picture."""
    return next((s for s in container.streams.video if not s.disposition & av.stream.Disposition.attached_pic), None)


class Decoder:
    """Frames by their place in presentation order. Safe to share between threads."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems: list[str] = []
        self._lock = threading.Lock()
        self._kept: dict[int, av.VideoFrame] = {}
        self._frames: Iterator[tuple[int, av.VideoFrame]] = iter(())
        self._reached: int | None = None  # the last frame decoded
        try:
            self._index()
        except av.FFmpegError as error:
            raise HybridcamError(f"{path} cannot be read as a clip: {error.strerror}") from None
        readable = (frame for index in range(min(len(self.stamps), KEPT_FRAMES)) if (frame := self.frame(index)))
        first = next(readable, None)
        if first is None:
            raise HybridcamError(f"{path} holds no video frames that can be decoded")
        self.first = first

    def _index(self) -> None:
        """List the frames' timestamps from the packets, which takes no decoding."""
        with open_file(self.path) as container:
            stream = picture_stream(container)
            if stream is None or stream.codec_context is None or stream.time_base is None:
                raise HybridcamError(f"{self.path} holds no video that can be decoded")
            self.time_base: Fraction = stream.time_base
            self.rate: Fraction = stream.guessed_rate or stream.average_rate or Fraction(25)
            self.codec, self.pixel_aspect = stream.codec_context.name, stream.sample_aspect_ratio
            # AVI stores no presentation times, and those that FFmpeg makes up for it are in decoding order.
            self._counted = container.format.name == "avi"
            packets = []
            try:
                for packet in container.demux(stream):
                    if packet.size and not packet.is_discard:
                        packets.append((packet.dts if self._counted else packet.pts, packet.is_keyframe))
            except av.FFmpegError:
                self.problems.append(f"{self.path.name} cannot be read beyond frame {len(packets)}")
            if stream.frames > len(packets) + KEPT_FRAMES and not self._counted:
                self.problems.append(f"{self.path.name} lists {stream.frames} frames, but shows {len(packets)}")
        stamps = [stamp for stamp, _ in packets if stamp is not None]
        if len(set(stamps)) < len(packets):
            self._counted = True
            stamps = [round(index / self.rate / self.time_base) for index in range(len(packets))]
        self.stamps: Array = np.sort(np.array(stamps, np.int64))
        keys = [stamp for stamp, (_, is_key) in zip(stamps, packets, strict=True) if is_key and not self._counted]
        self._keys = np.union1d([0], np.searchsorted(self.stamps, keys))

    def frame(self, index: int) -> av.VideoFrame | None:
        """None if it is damaged."""
        with self._lock:
            if index not in self._kept:
                self._decode_to(index)
            frame = self._kept.get(index)
            if frame is None and (problem := f"frame {index} of {self.path.name} is damaged") not in self.problems:
                self.problems.append(problem)
            return frame

    def _decode_to(self, index: int) -> None:
        key = int(self._keys[np.searchsorted(self._keys, index, "right") - 1])
        if self._reached is None or index <= self._reached or key > self._reached + KEPT_FRAMES:
            self._frames = self._frames_from(key)
        for reached, frame in self._frames:
            self._reached = reached
            self._kept.pop(reached, None)
            if not frame.is_corrupt:
                self._kept[reached] = frame
            if len(self._kept) > KEPT_FRAMES:
                del self._kept[next(iter(self._kept))]
            if reached >= index:
                return
        self._reached = None

    def _frames_from(self, key: int) -> Iterator[tuple[int, av.VideoFrame]]:
        with open_file(self.path) as container:
            stream = picture_stream(container)
            assert stream is not None
            if key:
                container.seek(int(self.stamps[key]), stream=stream)
            for count, frame in enumerate(_decoded(container, stream)):
                if self._counted:
                    yield count, frame
                elif frame.pts is not None and frame.pts >= self.stamps[0]:
                    yield int(np.searchsorted(self.stamps, frame.pts)), frame


def _decoded(container: InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
    """Damage is passed over here, and reported when a frame turns out to be missing."""
    try:
        for packet in container.demux(stream):
            try:
                yield from stream.decode(packet)
            except av.FFmpegError:
                continue
    except av.FFmpegError:
        yield from stream.decode(None)
