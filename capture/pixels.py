"""Between a frame's bytes and an array of its values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcam.capture.camera import RawFrame
from hybridcam.rigs.pixel_formats import PixelFormat, find_pixel_format


def unpack(data: bytes, width: int, height: int, row_bytes: int, pixel_format: PixelFormat) -> NDArray[Any]:
    """(height, width), or (height, width, 3) in RGB order; uint8 or uint16, with values as the sensor gave them."""
    if len(data) < row_bytes * height:
        raise ValueError(f"{len(data)} bytes are too few for {width}x{height} {pixel_format.name}")
    rows = np.frombuffer(data, np.uint8, row_bytes * height).reshape(height, row_bytes)
    return _unpack_rows(rows.copy(), width, pixel_format)


def unpack_rows(frames: Sequence[RawFrame], rows: slice) -> NDArray[Any]:
    """Only those rows of frames of one size and format: as `unpack` gives them, after a first axis of frames."""
    first = frames[0]
    shape = first.height, first.row_bytes
    data = np.concatenate([np.frombuffer(f.data, np.uint8, shape[0] * shape[1]).reshape(shape)[rows] for f in frames])
    values = _unpack_rows(data, first.width, find_pixel_format(first.pixel_format))
    return values.reshape(len(frames), -1, *values.shape[1:])


def pack(values: NDArray[Any], pixel_format: PixelFormat) -> bytes:
    """The inverse of `unpack`, with no padding."""
    if pixel_format.packing:
        return _pack_groups(values.reshape(-1, pixel_format.group).astype(np.uint16), pixel_format).tobytes()
    ordered = values[..., ::-1] if pixel_format.colours == "BGR" else values
    return ordered.astype("u1" if pixel_format.bits == 8 else "<u2", copy=False).tobytes()


def _unpack_rows(padded: NDArray[np.uint8], width: int, pixel_format: PixelFormat) -> NDArray[Any]:
    if padded.shape[1] < (used := pixel_format.row_bytes(width)):
        raise ValueError(f"rows of {padded.shape[1]} bytes are too short for {width} pixels of {pixel_format.name}")
    rows = np.ascontiguousarray(padded[:, :used])
    if pixel_format.packing:
        groups = rows.reshape(-1, pixel_format.row_bytes(pixel_format.group))
        return _unpack_groups(groups, pixel_format).reshape(len(rows), width)
    values = rows if pixel_format.bits == 8 else rows.view("<u2")
    if pixel_format.channels == 1:
        return values
    colours = values.reshape(len(rows), width, 3)
    return colours[..., ::-1].copy() if pixel_format.colours == "BGR" else colours


def _pieces(pixel_format: PixelFormat) -> list[tuple[int, int, int, int, int]]:
    """Where a group's bits lie: a pixel, its lowest bit in this piece, a byte, the lowest bit there, and a mask."""
    bits = pixel_format.bits
    if pixel_format.packing == "Packed":
        low, mask = bits - 8, 2 ** (bits - 8) - 1
        return [(0, low, 0, 0, 255), (0, 0, 1, 0, mask), (1, 0, 1, 4, mask), (1, low, 2, 0, 255)]
    pieces = []
    for pixel in range(pixel_format.group):
        byte, start = divmod(pixel * bits, 8)
        low = 8 - start
        pieces += [(pixel, 0, byte, start, 2**low - 1), (pixel, low, byte + 1, 0, 2 ** (bits - low) - 1)]
    return pieces


def _unpack_groups(groups: NDArray[np.uint8], pixel_format: PixelFormat) -> NDArray[np.uint16]:
    values = np.zeros((len(groups), pixel_format.group), np.uint16)
    for pixel, pixel_bit, byte, byte_bit, mask in _pieces(pixel_format):
        values[:, pixel] |= (groups[:, byte] >> byte_bit & mask).astype(np.uint16) << pixel_bit
    return values


def _pack_groups(values: NDArray[np.uint16], pixel_format: PixelFormat) -> NDArray[np.uint8]:
    groups = np.zeros((len(values), pixel_format.row_bytes(pixel_format.group)), np.uint8)
    for pixel, pixel_bit, byte, byte_bit, mask in _pieces(pixel_format):
        groups[:, byte] |= (values[:, pixel] >> pixel_bit & mask).astype(np.uint8) << byte_bit
    return groups
