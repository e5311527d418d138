"""Norpix .seq files, as StreamPix records them: each frame is followed by its time."""

import io
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from hybridcam.deblurring.arrays import Array, Size
from hybridcam.errors import HybridcamError
from hybridcam.io.images.image_file import decoding
from hybridcam.io.limits import check_size
from hybridcam.io.recording import PICTURE, Recording
from hybridcam.io.stacks.stored_frames import Samples, as_recording, best_times, read_at, unpack_rows, whole_frames

SUFFIXES = (".seq",)
# Version, width, height, bits of a pixel, bits in use, an image's bytes, its format, the count, the step from one
# image to the next, and the rate.
HEADER = struct.Struct("<28xi516x7I4xId")
TIMESTAMP = np.dtype([("s", "<u4"), ("ms", "<u2"), ("us", "<u2")])  # before version 5 there are no microseconds
MONO, MONO_HIGH_BITS, BGR, RGB, BGRX = 100, 112, 200, 400, 500
CHANNELS = {MONO: 1, MONO_HIGH_BITS: 1, BGR: 3, RGB: 3, BGRX: 4}
JPEG_CHANNELS = {102: 1, 201: 3}
JPEG_START = b"\xff\xd8\xff"


def recognises(path: Path, head: bytes) -> bool:
    return head[:4] == b"\xed\xfe\0\0"


def read(path: Path) -> Recording:
    """Times are counted from the first frame. The format states no exposure."""
    version, width, height, pixel_bits, used_bits, image_bytes, kind, stated, step, rate_fps = HEADER.unpack(
        read_at(path, 0, HEADER.size)
    )
    size, file_bytes, problems = (width, height), path.stat().st_size, list[str]()
    check_size(path, size)
    first_at = 8192 if version >= 5 else 1024
    jpeg_at = next((at for at in (1024, first_at) if at + 7 < file_bytes and _starts_jpeg(path, at)), None)
    channels = (CHANNELS | JPEG_CHANNELS if jpeg_at else CHANNELS).get(kind)
    stored_bits = 8 if jpeg_at else pixel_bits // (channels or 1)
    fits = jpeg_at or 0 < width * height * pixel_bits // 8 <= image_bytes <= step
    if channels is None or stored_bits not in (8, 16) or not fits:
        raise HybridcamError(
            f"{path} has Norpix image format {kind} with {pixel_bits} bits, which is not read: "
            "export it as grey or RGB, to .seq or TIFF"
        )
    if jpeg_at:
        spans = _jpeg_spans(path, jpeg_at, file_bytes)
    else:
        starts = np.arange(first_at, file_bytes - image_bytes + 1, step)
        spans = np.column_stack([starts, np.full(len(starts), image_bytes)])
    count = whole_frames(path, len(spans), stated or len(spans), problems)

    def values(index: int) -> Array:
        data = read_at(path, *spans[index].tolist())
        if jpeg_at:
            return _decode_jpeg(path, data, size, channels)
        rows = unpack_rows(data, size, channels, stored_bits)
        return rows[..., 2::-1] if kind in (BGR, BGRX) else rows

    bits = used_bits if 8 <= used_bits <= stored_bits and kind != MONO_HIGH_BITS else stored_bits
    by_rate_ns = np.arange(count) * 1e9 / rate_fps if 1e-6 < rate_fps < 1e9 else None
    stamps_ns, tick_ns = _stamps_ns(path, spans[:count].sum(1), version), 10**3 if version >= 5 else 10**6
    if by_rate_ns is not None and tick_ns > 10**3 and np.abs(stamps_ns - by_rate_ns).max() <= tick_ns:
        stamps_ns = by_rate_ns  # which is finer
    times = count, best_times(path, stamps_ns if jpeg_at or step >= image_bytes + 6 else None, by_rate_ns, problems)
    samples = Samples(bits, "Mono" if channels == 1 else "RGB")
    recording = as_recording((path,), size, samples, values, (*times, None), problems)
    return recording.with_tracks(hr=replace(recording.tracks["hr"], meaning=PICTURE)) if jpeg_at else recording


def _stamps_ns(path: Path, offsets: Array, version: int) -> Array:
    data = bytearray()
    with path.open("rb", buffering=0) as file:
        for offset in offsets.tolist():
            file.seek(offset)
            data += file.read(TIMESTAMP.itemsize).ljust(TIMESTAMP.itemsize, b"\0")
    stamps = np.frombuffer(data, TIMESTAMP)
    seconds, ms, us = (stamps[name].astype(np.int64) for name in ("s", "ms", "us"))
    stamps_ns: Array = seconds * 10**9 + ms * 10**6 + us * 10**3 * (version >= 5)
    return stamps_ns - int(stamps_ns[0])


def _starts_jpeg(path: Path, offset: int) -> bool:
    """A compressed frame begins with its length, which counts itself."""
    return read_at(path, offset + 4, 3) == JPEG_START


def _jpeg_spans(path: Path, offset: int, file_bytes: int) -> Array:
    """Each image's start and length, shaped (frames, 2). The time after an image takes 8 or 16 bytes."""
    spans = []
    while 4 < (length := int.from_bytes(read_at(path, offset, 4), "little")) <= file_bytes - offset:
        spans.append((offset + 4, length - 4))
        places = (offset + length + gap for gap in (8, 16))
        if not (offset := next((at for at in places if at + 7 < file_bytes and _starts_jpeg(path, at)), 0)):
            break
    return np.array(spans, np.int64).reshape(-1, 2)


def _decode_jpeg(path: Path, data: bytes, size: Size, channels: int) -> Array:
    with decoding(path), Image.open(io.BytesIO(data), formats=["JPEG"]) as image:
        if image.size != size:
            raise ValueError("another size than the header gives")
        return np.array(image.convert("L" if channels == 1 else "RGB"))
