"""Write sharp frames as a video file that is like the one they came from."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.video.reformatter import ColorRange

from hybridcam.deblurring.arrays import Size, size_of
from hybridcam.deblurring.frames import SharpFrame
from hybridcam.deblurring.sensor.response import LINEAR, SRGB, Response
from hybridcam.errors import HybridcamError
from hybridcam.io.clips_colour import depth_of, from_values
from hybridcam.io.clips_decoding import Decoder, open_file
from hybridcam.io.recording import Track

# The detail that was won is what an encoder drops first, so the lossy ones run near transparency.
ENCODER_OPTIONS = {"libx264": {"crf": "12"}, "libx265": {"crf": "12", "x265-params": "log-level=none"}, "ffv1": {}}
LOSSLESS_CODECS = ("ffv1", "rawvideo", "huffyuv", "ffvhuff", "utvideo", "png")
COLOUR_TAGS = ("colorspace", "color_range", "color_primaries", "color_trc")
BT709, UNSPECIFIED = 1, 2  # the codes are those of ITU-T H.273
TRANSFERS = {SRGB: 13, LINEAR: 8}
MICROSECOND = Fraction(1, 10**6)


def encode_clip(
    path: Path, results: Iterable[SharpFrame], track: Track, source: Decoder | None, response: Response | None
) -> int:
    """`source` is the clip that the track was read from, if any."""
    results = iter(results)
    opening = list(islice(results, 2))
    if not opening:
        return 0
    curve, bits = track.result_coding(response)
    period_s = opening[-1].time_s - opening[0].time_s or float(track.exposures_ns[0]) / 1e9
    rate = source.rate if source else Fraction(1 / period_s).limit_denominator(1001)
    # AVI has one slot for each tick, so a fine clock would fill it with empty frames.
    tick = 1 / rate if path.suffix.lower() == ".avi" else source.time_base if source else MICROSECOND
    zero_s = 0 if source and opening[0].source == 0 else opening[0].time_s
    with ExitStack() as files:
        out = files.enter_context(av.open(f"file:{path}", "w"))
        stream = _add_video(out, path, size_of(opening[0].light), bits, curve, rate, tick, source)
        sound = _Sound(files.enter_context(open_file(source.path)), out, zero_s) if source else None
        saved, stamp, last = 0, None, opening[0]
        for last in chain(opening, results):
            due = round((last.time_s - zero_s) / tick)
            stamp = due if stamp is None else max(due, stamp + 1)
            frame = _as_frame(last, curve, stream)
            frame.pts, frame.time_base = stamp, tick
            _mux_video(out, stream.encode(frame), rate)
            if sound:
                sound.copy_until(last.time_s)
            saved += 1
        _mux_video(out, stream.encode(), rate)
        if sound:
            sound.copy_until(np.inf if last.source == len(track) - 1 else last.time_s + 1 / float(rate))
    return saved


def _add_video(
    out: OutputContainer,
    path: Path,
    size: Size,
    bits: int,
    curve: Response,
    rate: Fraction,
    tick: Fraction,
    source: Decoder | None,
) -> av.VideoStream:
    encoder = _choose_encoder(path.suffix.lower(), source)
    # AVI cannot say that frames are stored out of order.
    options = ENCODER_OPTIONS[encoder] | ({"bf": "0"} if path.suffix.lower() == ".avi" else {})
    stream = out.add_stream(encoder, rate, options)
    assert isinstance(stream, av.VideoStream)
    context = stream.codec_context
    stream.width, stream.height = size
    stream.pix_fmt = _choose_layout(encoder, size, source.first.format if source else None, bits)
    stream.time_base = context.time_base = tick
    if encoder == "libx265" and path.suffix.lower() != ".mkv":
        context.codec_tag = "hvc1"  # Apple's players refuse the default tag
    tags = [BT709, ColorRange.MPEG, BT709, TRANSFERS.get(curve, UNSPECIFIED)]
    if source:
        tags = [getattr(source.first, name) for name in COLOUR_TAGS]
        if source.first.format.is_rgb and not stream.format.is_rgb:
            tags[:2] = BT709, ColorRange.MPEG
        if source.pixel_aspect:
            context.sample_aspect_ratio = (
                1 / source.pixel_aspect if source.first.rotation % 180 else source.pixel_aspect
            )
    if stream.format.is_rgb and not (source and source.first.format.is_rgb):
        tags[:2] = 0, ColorRange.JPEG
    for name, value in zip(COLOUR_TAGS, tags, strict=True):
        setattr(context, name, value)
    return stream


def _choose_encoder(suffix: str, source: Decoder | None) -> str:
    if suffix in (".mkv", ".avi") and (source is None or source.codec in LOSSLESS_CODECS):
        return "ffv1"
    if source and (source.codec == "hevc" or depth_of(source.first.format) > 10):
        return "ffv1" if suffix == ".avi" else "libx265"
    return "libx264"


def _choose_layout(encoder: str, size: Size, stored: av.VideoFormat | None, bits: int) -> str:
    """The source's pixel format if the encoder takes it, or else the nearest."""
    offered = {layout.name for layout in av.Codec(encoder, "w").video_formats or ()}
    odd = size[0] % 2 or size[1] % 2  # halved chroma needs even sides
    if stored and not stored.is_rgb and not odd and (name := stored.name.replace("yuvj", "yuv")) in offered:
        return name
    bits = depth_of(stored) if stored else bits
    if encoder == "ffv1" and (stored is None or stored.is_rgb):
        return "bgr0" if bits <= 8 else f"gbrp{bits}le" if f"gbrp{bits}le" in offered else "gbrp16le"
    names = (f"yuv{444 if odd else 420}p{depth}" for depth in ("" if bits <= 8 else f"{bits}le", "12le", "10le"))
    return next(name for name in names if name in offered)


def _as_frame(sharp: SharpFrame, curve: Response, stream: av.VideoStream) -> av.VideoFrame:
    context = stream.codec_context
    frame = from_values(curve.from_light(sharp.light), stream.format, context.colorspace, context.color_range)
    for name in COLOUR_TAGS:
        setattr(frame, name, getattr(context, name))
    return frame


def _mux_video(out: OutputContainer, packets: "list[av.Packet[av.VideoStream]]", rate: Fraction) -> None:
    for packet in packets:
        # MP4 drops a last frame that has no duration.
        packet.duration = packet.duration or max(round(1 / rate / packet.time_base), 1)
        out.mux(packet)


class _Sound:
    """Copies a clip's audio packets unchanged, in step with the frames so that the muxer buffers little."""

    def __init__(self, source: InputContainer, out: OutputContainer, zero_s: float) -> None:
        self._out, self._zero_s = out, zero_s
        self._copies = {}
        for stream in source.streams.audio:
            try:
                self._copies[stream.index] = out.add_stream_from_template(stream)
            except ValueError:
                raise HybridcamError(
                    f"the sound of {Path(source.name).name} cannot be copied into this kind of file: use .mkv"
                ) from None
        self._packets = self._timed_packets(source)

    def _timed_packets(self, source: InputContainer) -> "Iterator[av.Packet[Any]]":
        try:
            if self._copies:
                yield from (p for p in source.demux(*source.streams.audio) if p.size and p.pts is not None)
        except av.FFmpegError:  # a file cut short, which the reader has reported
            return

    def copy_until(self, time_s: float) -> None:
        for packet in self._packets:
            assert packet.pts is not None
            start_s, shift = float(packet.pts * packet.time_base), round(self._zero_s / packet.time_base)
            if not self._zero_s or start_s >= self._zero_s:
                packet.pts = packet.dts = packet.pts - shift
                packet.stream = self._copies[packet.stream.index]
                self._out.mux(packet)
            if start_s >= time_s:
                return
