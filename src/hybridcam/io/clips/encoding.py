"""Write frames as a video file that is like the one they came from, if they came from one."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from pathlib import Path

import av
import numpy as np
from av.container import OutputContainer
from av.video.reformatter import ColorRange

from hybridcam.deblurring.arrays import Array, Size, size_of
from hybridcam.deblurring.sensor.response import LINEAR, SRGB, Response
from hybridcam.errors import HybridcamError, is_out_of_memory
from hybridcam.io.clips import avi
from hybridcam.io.clips.colour import depth_of, from_values
from hybridcam.io.clips.decoding import Decoder, open_file
from hybridcam.io.clips.reading import ClipTrack
from hybridcam.io.clips.sound import SoundCopy, sort_sound
from hybridcam.io.recording import Track

# The detail that was won is what an encoder drops first, so the lossy ones run near transparency.
ENCODER_OPTIONS = {"libx264": {"crf": "12"}, "libx265": {"crf": "12", "x265-params": "log-level=none"}, "ffv1": {}}
LOSSLESS_SUFFIXES = (".mkv", ".avi")
COLOUR_TAGS = ("colorspace", "color_range", "color_primaries", "color_trc")
IDENTITY, BT709, UNSPECIFIED = 0, 1, 2  # the codes are those of ITU-T H.273
TRANSFERS = {SRGB: 13, LINEAR: 8}
MICROSECOND = Fraction(1, 10**6)
FEWEST_TICKS = 100  # to a frame, where we choose the clock
MATROSKA_FPS = 1000  # its clock's rate
MP4_FPS = 500  # above this, its default clocks are too coarse


@dataclass(frozen=True)
class ClipFrame:
    light: Array  # (height, width, channels)
    time_s: float
    source: int  # the number of the track's frame that it shows


class ClipWriter:
    """A clip of frames made from a track. That of a clip keeps its timestamps, sound, depth and colour tags."""

    def __init__(
        self,
        suffix: str,
        track: Track,
        response: Response | None,
        period_s: float | None = None,
        with_sound: bool = True,
    ) -> None:
        """`period_s` is given if the frames will not have the track's times."""
        self._suffix, self._track = suffix.lower(), track
        self._curve, self._bits = track.result_coding(response)
        self._source: Decoder | None = track.decoder if isinstance(track, ClipTrack) else None
        self._rate = Fraction(1 / (period_s or track.period_ns / 1e9 or 1)).limit_denominator(1001) or Fraction(1, 1001)
        self._tick = MICROSECOND / (100 if self._rate * MICROSECOND * FEWEST_TICKS > 1 else 1)
        self._sound: list[int] = []
        self.warnings: list[str] = []
        if self._source and with_sound:
            self._sound, self.warnings = sort_sound(self._source.path, self._suffix)
        if self._source and period_s is None and self._source.time_base * self._source.rate <= 1:
            self._rate, self._tick = self._source.rate, self._source.time_base
        if self._suffix == ".avi":  # it has one slot for each tick, so a fine clock would fill it with empty frames
            self._tick = 1 / self._rate
        if self._suffix == ".mkv" and self._rate > MATROSKA_FPS:
            self.warnings.append(
                f"Matroska counts milliseconds, so at {float(self._rate):.0f} fps frames share timestamps, and only "
                "the rate in its header tells them apart: .avi and .tif keep the times"
            )

    @property
    def lossless(self) -> bool:
        return self._encoder() == "ffv1"

    def write(self, path: Path, frames: Iterable[ClipFrame]) -> int:
        """Returns how many frames were saved."""
        too_fast = self._suffix == ".avi" and self._rate > avi.FASTEST_MUXED_FPS
        try:
            saved = self._encode(path, frames, Fraction(1, avi.FASTEST_MUXED_FPS) if too_fast else self._tick)
        except av.FFmpegError as error:
            if is_out_of_memory(error):
                raise
            raise HybridcamError(f"{path.name} cannot be written: {error.strerror}") from None
        if too_fast and saved:
            avi.set_rate(path, self._rate)
        return saved

    def _encode(self, path: Path, frames: Iterable[ClipFrame], stated_tick: Fraction) -> int:
        frames, source = iter(frames), self._source
        if (last := next(frames, None)) is None:
            return 0
        zero_s, rate = 0 if source and last.source == 0 and last.time_s >= 0 else last.time_s, self._rate
        with ExitStack() as files:
            # MP4 would count the clip's length in milliseconds, and hide the frames of the last one.
            clocks = ("video_track_timescale", "movie_timescale") if self._suffix not in LOSSLESS_SUFFIXES else ()
            options = dict.fromkeys(clocks if rate > MP4_FPS else (), str(stated_tick.denominator))
            out = files.enter_context(av.open(f"file:{path}", "w", options=options))
            stream = self._add_video(out, size_of(last.light), rate * self._tick / stated_tick, stated_tick)
            sound = None
            if source and self._sound:
                sound = SoundCopy(files.enter_context(open_file(source.path)), self._sound, out, zero_s)
            saved, stamp = 0, None
            for last in chain([last], frames):  # noqa: B020
                due = round((last.time_s - zero_s) / self._tick)
                stamp = due if stamp is None else max(due, stamp + 1)
                frame = self._as_frame(last.light, stream)
                frame.pts, frame.time_base = stamp, stated_tick
                self._mux(out, stream.encode(frame))
                if sound:
                    sound.copy_until(last.time_s)
                saved += 1
            self._mux(out, stream.encode())
            if sound:
                sound.copy_until(np.inf if last.source == len(self._track) - 1 else last.time_s + 1 / float(rate))
        return saved

    def _add_video(self, out: OutputContainer, size: Size, rate: Fraction, tick: Fraction) -> av.VideoStream:
        encoder, source = self._encoder(), self._source
        # AVI cannot say that frames are stored out of order, nor can timestamps that coincide.
        in_order = self._suffix == ".avi" or (self._suffix == ".mkv" and self._rate > MATROSKA_FPS)
        stream = out.add_stream(encoder, rate, ENCODER_OPTIONS[encoder] | ({"bf": "0"} if in_order else {}))
        assert isinstance(stream, av.VideoStream)
        context = stream.codec_context
        stream.width, stream.height = size
        stream.pix_fmt = self._layout(encoder, size)
        stream.time_base = context.time_base = tick
        if encoder == "libx265" and self._suffix != ".mkv":
            context.codec_tag = "hvc1"  # Apple's players refuse the default tag
        tags = [BT709, ColorRange.MPEG, BT709, TRANSFERS.get(self._curve, UNSPECIFIED)]
        alike = source is not None and source.first.format.is_rgb and stream.format.is_rgb
        if source:
            kept = slice(0 if _is_yuv(source.first.format) or alike else 2, None)
            tags[kept] = [getattr(source.first, name) for name in COLOUR_TAGS][kept]
            if source.pixel_aspect:
                sideways = source.first.rotation % 180
                context.sample_aspect_ratio = 1 / source.pixel_aspect if sideways else source.pixel_aspect
        if not (_is_yuv(stream.format) or alike):
            tags[:2] = IDENTITY if stream.format.is_rgb else UNSPECIFIED, ColorRange.JPEG
        for name, value in zip(COLOUR_TAGS, tags, strict=True):
            setattr(context, name, value)
        return stream

    def _encoder(self) -> str:
        source = self._source
        if self._suffix in LOSSLESS_SUFFIXES and (source is None or _is_lossless(source.codec)):
            return "ffv1"
        if source and (source.codec == "hevc" or depth_of(source.first.format) > 10):
            return "ffv1" if self._suffix == ".avi" else "libx265"
        return "libx264"

    def _layout(self, encoder: str, size: Size) -> str:
        """The source's pixel format if a lossy encoder takes it, or else the nearest."""
        if encoder == "ffv1":  # YUV would round the colours
            return (("gray", "gray16le"), ("bgr0", "gbrp16le"))[self._track.channels == 3][self._bits > 8]
        stored = self._source.first.format if self._source else None
        offered = {layout.name for layout in av.Codec(encoder, "w").video_formats or ()}
        odd = size[0] % 2 or size[1] % 2  # halved chroma needs even sides
        if stored and _is_yuv(stored) and not odd and (name := stored.name.replace("yuvj", "yuv")) in offered:
            return name
        bits = depth_of(stored) if stored else self._bits
        names = (f"yuv{444 if odd else 420}p{depth}" for depth in ("" if bits <= 8 else f"{bits}le", "12le", "10le"))
        return next(name for name in names if name in offered)

    def _as_frame(self, light: Array, stream: av.VideoStream) -> av.VideoFrame:
        context = stream.codec_context
        values = self._curve.from_light(light)
        if self.lossless and self._bits in (10, 12):  # they keep their range, as in a PNG file
            values = values * np.float32((2**self._bits - 1) / 65535)
        frame = from_values(values, stream.format, context.colorspace, context.color_range)
        for name in COLOUR_TAGS:
            setattr(frame, name, getattr(context, name))
        return frame

    def _mux(self, out: OutputContainer, packets: "list[av.Packet[av.VideoStream]]") -> None:
        for packet in packets:
            # MP4 drops a last frame that has no duration.
            packet.duration = packet.duration or max(round(1 / self._rate / packet.time_base), 1)
            out.mux(packet)


def _is_yuv(layout: av.VideoFormat) -> bool:
    return len(layout.components) >= 3 and not layout.is_rgb


def _is_lossless(codec: str) -> bool:
    kind = av.Codec(codec, "r")
    return kind.lossless and not kind.lossy
