"""Between a video frame's planes and RGB values.

FFmpeg resamples the chroma, but the matrix is applied here, because its own darkens 10-bit video by 0.4%.
"""

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from hybridcam.deblurring.arrays import Array

# The shares of red and blue in luma, by the matrix codes of ITU-T H.273. An untagged clip gets BT.601, as in FFmpeg.
LUMA_SHARES = {1: (0.2126, 0.0722), 4: (0.30, 0.11), 7: (0.212, 0.087), 9: (0.2627, 0.0593), 10: (0.2627, 0.0593)}
BT601 = (0.299, 0.114)


def depth_of(layout: av.VideoFormat) -> int:
    if layout.name.startswith("bayer"):  # its components count their shares of a pixel
        return 16 if "16" in layout.name else 8
    return max(layout.components[0].bits, 8)


def is_grey(frame: av.VideoFrame) -> bool:
    if frame.format.name != "pal8":
        return frame.format.name.startswith(("gray", "ya", "mono"))
    colours = np.frombuffer(bytes(frame.planes[1]), np.uint8).reshape(-1, 4)[:, :3]
    return bool((colours == colours[:, :1]).all())


def to_pixels(frame: av.VideoFrame, like: av.VideoFrame) -> Array:
    """Full-range whole numbers of 8 or 16 bits: RGB, or one plane for grey. Size and depth are those of `like`."""
    width, height, deep = like.width, like.height, depth_of(like.format) > 8
    if is_grey(like) and frame.format.has_palette:
        return _resampled(frame, width, height, "rgb24").to_ndarray()[..., 0]
    if is_grey(like):
        bits = depth_of(like.format)
        codes = _planes(_resampled(frame, width, height, f"gray{bits}le" if deep else "gray"))[0]
        levels = ColorRange.MPEG if frame.color_range == ColorRange.MPEG else ColorRange.JPEG  # untagged grey is full
        luma = _matrix(frame.colorspace, levels, bits)[0]
        gain = (65535 if deep else 255) / luma[:3].sum()
        return _whole_numbers((np.arange(65536 if deep else 256) - luma[3]) * gain, 16 if deep else 8)[codes]
    if frame.format.is_rgb or frame.format.has_palette:
        return _resampled(frame, width, height, "rgb48le" if deep else "rgb24").to_ndarray()
    whole = _resampled(frame, width, height, _with_whole_chroma(frame.format))
    to_codes = _matrix(frame.colorspace, frame.color_range, depth_of(frame.format))
    values = cv2.transform(np.dstack(_planes(whole)).astype(np.float32), np.linalg.inv(to_codes)[:3])
    return _whole_numbers(values * (65535 if deep else 255), 16 if deep else 8)


def from_values(values: Array, layout: av.VideoFormat, matrix: int, levels: int) -> av.VideoFrame:
    """`values` is an image of one or three channels that run from 0 to 1."""
    height, width, bits = *values.shape[:2], depth_of(layout)
    if layout.name.startswith("gray"):
        frame = av.VideoFrame(width, height, layout.name)
        _planes(frame)[0][:] = _whole_numbers(values[..., 0] * (2**bits - 1), bits)
        return frame
    colours = np.ascontiguousarray(np.broadcast_to(values, (height, width, 3)), np.float32)
    if layout.is_rgb:
        pixels = _whole_numbers(colours * (65535 if bits > 8 else 255), 16 if bits > 8 else 8)
        frame = av.VideoFrame.from_ndarray(pixels, format="rgb48le" if bits > 8 else "rgb24")
    else:
        frame = av.VideoFrame(width, height, _with_whole_chroma(layout))
        codes = _whole_numbers(cv2.transform(colours, _matrix(matrix, levels, bits)[:3]), bits)
        for index, plane in enumerate(_planes(frame)):
            plane[:] = codes[..., index]
    return _resampled(frame, width, height, layout.name)


def _resampled(frame: av.VideoFrame, width: int, height: int, layout: str) -> av.VideoFrame:
    """With one range stated for both sides, no level changes."""
    how, full = Interpolation.BICUBIC | Interpolation.ACCURATE_RND, ColorRange.JPEG
    return VideoReformatter().reformat(
        frame, width, height, layout, interpolation=how, src_color_range=full, dst_color_range=full, threads=1
    )


def _with_whole_chroma(layout: av.VideoFormat) -> str:
    return "yuv444p" if depth_of(layout) == 8 else f"yuv444p{depth_of(layout)}le"


def _planes(frame: av.VideoFrame) -> list[Array]:
    kind = np.uint16 if depth_of(frame.format) > 8 else np.uint8
    if any(plane.line_size < 0 for plane in frame.planes):  # a bitmap, whose rows run upwards in memory
        return [frame.to_ndarray()]
    return [np.frombuffer(memoryview(p), kind).reshape(p.height, -1)[:, : p.width] for p in frame.planes]


def _matrix(code: int, levels: int, bits: int) -> Array:
    """From (R, G, B, 1) to the stored (Y, Cb, Cr, 1)."""
    red, blue = LUMA_SHARES.get(code, BT601)
    luma, step = np.array([red, 1 - red - blue, blue]), 2 ** (bits - 8)
    rows = np.array([luma, ((0, 0, 1) - luma) / (2 - 2 * blue), ((1, 0, 0) - luma) / (2 - 2 * red)])
    full = levels == ColorRange.JPEG
    matrix = np.eye(4)
    matrix[:3, :3] = rows * (2**bits - 1 if full else np.array([[219], [224], [224]]) * step)
    matrix[:3, 3] = np.array([0 if full else 16, 128, 128]) * step
    return matrix


def _whole_numbers(values: Array, bits: int) -> Array:
    numbers: Array = np.rint(values).clip(0, 2**bits - 1).astype(np.uint16 if bits > 8 else np.uint8)
    return numbers
