"""Copy a clip's audio packets unchanged into the clip that is made from it."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer, OutputContainer

from hybridcam.io.clips.decoding import open_file


def sort_sound(source: Path, suffix: str) -> tuple[list[int], list[str]]:
    """The audio streams that a file with that suffix can take, and a warning for each of the others."""
    taken, warnings = [], []
    with open_file(source) as clip:
        for number, stream in enumerate(clip.streams.audio, 1):
            if stream.codec_context is None:
                warnings.append(f"sound track {number} of {source.name} is of an unknown kind, and is left out")
            elif _fits(stream, suffix):
                taken.append(stream.index)
            else:
                warnings.append(f"sound track {number} of {source.name} is left out: {suffix} cannot hold it; try .mkv")
    return taken, warnings


def _fits(stream: av.AudioStream, suffix: str) -> bool:
    """Only writing a header shows it."""
    try:
        with av.open(io.BytesIO(), "w", {".mkv": "matroska", ".m4v": "ipod"}.get(suffix, suffix[1:])) as trial:
            trial.add_stream_from_template(stream)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


class SoundCopy:
    """Keeps in step with the frames, so that the muxer buffers little."""

    def __init__(self, source: InputContainer, streams: list[int], out: OutputContainer, zero_s: float) -> None:
        self._out, self._zero_s = out, zero_s
        chosen = [stream for stream in source.streams.audio if stream.index in streams]
        self._copies = {stream.index: out.add_stream_from_template(stream) for stream in chosen}
        self._packets = self._timed_packets(source, chosen)

    @staticmethod
    def _timed_packets(source: InputContainer, streams: list[av.AudioStream]) -> "Iterator[av.Packet[Any]]":
        try:
            yield from (packet for packet in source.demux(*streams) if packet.size and packet.pts is not None)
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
