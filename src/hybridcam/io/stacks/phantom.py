"""Phantom .cine files. FFmpeg opens them too, but gives no frame's time or exposure, and leaves 10 bits companded."""

import struct
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hybridcam.deblurring.arrays import Array, size_of
from hybridcam.errors import HybridcamError
from hybridcam.io.limits import check_size
from hybridcam.io.recording import Recording
from hybridcam.io.stacks.stored_frames import Samples, as_recording, best_times, read_at, unpack_rows, whole_frames

SUFFIXES = (".cine",)
# Compression, version, the first frame's number, the count, where the bitmap header, the setup and the index are, and
# the trigger's time. Times count 2**-32 s.
FILE_HEADER = struct.Struct("<4x2H8xi4IQ")
BITMAP_HEADER = struct.Struct("<4x2i2xHI")  # width, height, bits of a pixel, packing
SETUP_LENGTH_AT = 142
# The setup has grown with the software, so a field past a file's length reads as 0.
SETUP_FIELDS = {
    "flips": (756, "2I"),
    "rate_fps": (768, "I"),
    "exposure_us": (772, "I"),
    "mosaic": (808, "I"),
    "red_and_blue_gains": (852, "2f"),
    "rotation": (884, "i"),
    "bits": (896, "I"),
    "exposure_ns": (1568, "I"),
    "black_level": (5732, "i"),
}
TIMES_BLOCK, EXPOSURES_BLOCK = 1002, 1003
JPEG, MOSAIC = 1, 2  # compressions
PACKED_BITS = {256: 10, 1024: 12}
MOSAICS = {3: "GBRG", 4: "RGGB"}
COMPANDED_BLACK, COMPANDED_WHITE, LINEAR_WHITE = 64, 1014, 4064


def recognises(path: Path, head: bytes) -> bool:
    return head[:4] == b"CI,\0"


def read(path: Path) -> Recording:
    """Times are counted from the trigger."""
    compression, version, first, stated, bitmap_at, setup_at, index_at, trigger = FILE_HEADER.unpack(
        read_at(path, 0, FILE_HEADER.size)
    )
    width, height, pixel_bits, packing = BITMAP_HEADER.unpack(read_at(path, bitmap_at, BITMAP_HEADER.size))
    check_size(path, (width, height))
    if compression == JPEG or pixel_bits not in (8, 16, 24, 48) or packing not in (0, *PACKED_BITS):
        raise HybridcamError(f"{path} is a compressed kind of cine that is not read: save it as Cine Raw")
    setup, blocks_at = _read_setup(path, setup_at)
    channels = 3 if pixel_bits in (24, 48) else 1
    stored_bits = PACKED_BITS.get(packing, pixel_bits // channels)
    least_bytes, problems = width * height * channels * stored_bits // 8, list[str]()
    word = np.dtype("<i8" if version else "<u4")
    offsets = np.frombuffer(read_at(path, index_at, stated * word.itemsize), word).astype(np.int64)
    count = whole_frames(path, int(np.sum(offsets + 8 + least_bytes <= path.stat().st_size)), stated, problems)

    def values(index: int) -> Array:
        start = int(offsets[index]) + int.from_bytes(read_at(path, int(offsets[index]), 4), "little")
        length = int.from_bytes(read_at(path, start - 4, 4), "little")
        if not least_bytes <= length <= least_bytes + 16 * height:
            raise HybridcamError(f"frame {index} of {path} is damaged")
        rows = unpack_rows(read_at(path, start, length), (width, height), channels, stored_bits)
        if stored_bits == 10:
            rows = _expansion()[rows]
        # Unless packed it is a Windows bitmap: bottom row first, and blue first.
        return _as_shown(rows if packing else rows[::-1, :, ::-1] if channels == 3 else rows[::-1], setup)

    samples = _samples(path, setup, stored_bits, channels, compression == MOSAIC)
    if samples.colours not in ("Mono", "RGB"):  # the pattern turns with the picture
        cell = np.array(list(samples.colours)).reshape(2, 2)
        corners = np.tile(cell, (2, 2))[: 2 + height % 2, : 2 + width % 2]
        samples = replace(samples, colours="".join(_as_shown(corners, setup)[:2, :2].ravel()))
    blocks = _read_blocks(path, blocks_at, index_at)
    stamps = _per_frame(blocks.get(TIMES_BLOCK), "<u8", count)
    # A timestamp's two lowest bits are flags.
    stamps_ns = None if stamps is None else ((stamps >> 2) - np.uint64(trigger >> 2)).astype(np.int64) * (4e9 / 2**32)
    by_rate_ns = (first + np.arange(count)) * 1e9 / setup["rate_fps"] if setup["rate_fps"] else None
    times = count, best_times(path, stamps_ns, by_rate_ns, problems), _exposures_ns(setup, blocks, count)
    size = size_of(_as_shown(np.empty((height, width, 0)), setup))
    return as_recording((path,), size, samples, values, times, problems)


def _read_setup(path: Path, offset: int) -> tuple[dict[str, Any], int]:
    """Its fields, and where it ends."""
    length = int.from_bytes(read_at(path, offset + SETUP_LENGTH_AT, 2), "little")
    data = read_at(path, offset, length).ljust(2**13, b"\0")
    fields = {name: struct.unpack_from(f"<{layout}", data, at) for name, (at, layout) in SETUP_FIELDS.items()}
    return {name: value[0] if len(value) == 1 else value for name, value in fields.items()}, offset + length


def _read_blocks(path: Path, offset: int, end: int) -> dict[int, bytes]:
    """Those of the tagged blocks between the setup and the index that hold times."""
    blocks = {}
    while offset + 8 <= end:
        length, tag = struct.unpack("<IH", read_at(path, offset, 6))
        if not 8 <= length <= end - offset:
            break
        if tag in (TIMES_BLOCK, EXPOSURES_BLOCK):
            blocks[tag] = read_at(path, offset + 8, length - 8)
        offset += length
    return blocks


def _per_frame(block: bytes | None, kind: str, count: int) -> Array | None:
    return np.frombuffer(block, kind, count) if block and len(block) >= count * np.dtype(kind).itemsize else None


def _exposures_ns(setup: dict[str, Any], blocks: dict[int, bytes], count: int) -> Array | None:
    each = _per_frame(blocks.get(EXPOSURES_BLOCK), "<u4", count)
    if each is not None and each.min() > 4:
        return each * (1e9 / 2**32)
    stated_ns = setup["exposure_ns"] or 1000 * setup["exposure_us"]
    return np.array(stated_ns) if stated_ns else None


def _samples(path: Path, setup: dict[str, Any], stored_bits: int, channels: int, mosaic: bool) -> Samples:
    bits = setup["bits"] if 8 <= setup["bits"] <= stored_bits == 16 else stored_bits
    if channels == 3:
        return Samples(bits, "RGB")
    black_level = setup["black_level"] >> max(setup["bits"] - bits, 0)
    if stored_bits == 10:
        bits, black_level = 12, COMPANDED_BLACK
    black_level = black_level if 0 <= black_level < 2 ** (bits - 1) else 0
    pattern = setup["mosaic"] & 0xFFFFFF
    if not (mosaic and pattern):
        return Samples(bits, "Mono", black_level)
    if pattern not in MOSAICS:
        raise HybridcamError(f"{path} has a colour filter that is not read: save it as a colour cine or as TIFF")
    red, blue = (gain if 0.01 < gain < 100 else 1.0 for gain in setup["red_and_blue_gains"])
    return Samples(bits, MOSAICS[pattern], black_level, (red, 1, blue))


def _as_shown(rows: Array, setup: dict[str, Any]) -> Array:
    across, down = (-1 if flip else 1 for flip in setup["flips"])
    return np.rot90(rows[::down, ::across], setup["rotation"] // 90)


@cache
def _expansion() -> Array:
    """From the 10 packed bits to the sensor's 12. The camera compands them with the curve of ITU-R BT.709."""
    coded = (np.arange(1024) - COMPANDED_BLACK) / (COMPANDED_WHITE - COMPANDED_BLACK)
    light = np.where(coded < 0.081, coded / 4.5, ((coded + 0.099) / 1.099).clip(0) ** (1 / 0.45))
    table: Array = np.rint(COMPANDED_BLACK + light * (LINEAR_WHITE - COMPANDED_BLACK)).clip(0, 4095).astype(np.uint16)
    return table
