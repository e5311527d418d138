"""PGM and PPM, binary or plain. Pillow would keep only 8 bits of colour, and OpenCV ignores the largest value."""

import re
from pathlib import Path

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.io.images.image_file import ImageFile

SUFFIXES = (".pgm", ".ppm", ".pnm")
LONGEST_HEADER_BYTES = 2**16
_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10})"
_HEADER = re.compile(rb"P([2356])" + 3 * _NUMBER + rb"\s")


def recognises(path: Path, head: bytes) -> bool:
    return bool(re.match(rb"P[2356][\s#]", head))


def open_image(path: Path) -> ImageFile:
    with path.open("rb") as file:
        header = _HEADER.match(file.read(LONGEST_HEADER_BYTES))
    if header is None or not 0 < int(header[4]) < 2**16:
        raise ValueError("no header")
    kind, width, height, white = map(int, header.groups())
    shape, sample = (height, width, 1 if kind in (2, 5) else 3), np.dtype("u1" if white < 256 else ">u2")
    count, start = height * width * shape[2], header.end()

    def decode() -> Array:
        if kind in (2, 3):
            return np.array(re.sub(rb"#.*", b"", path.read_bytes()[start:]).split(), np.uint16).reshape(shape)
        with path.open("rb") as file:
            file.seek(start)
            data, rest = file.read(count * sample.itemsize), file.read(2)
        if rest == header[0][:2]:
            raise HybridcamError(f"{path} holds several images: save each as a file, or all as a TIFF stack")
        if len(rest) == 1 and header[0].endswith(b"\r"):  # Windows ended the header with two bytes
            data = data[1:] + rest
        return np.frombuffer(data, sample).astype(sample.newbyteorder("=")).reshape(shape)

    return ImageFile(path, (width, height), white, shape[2] == 1, decode)
