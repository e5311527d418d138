"""The GenICam pixel formats that a rig can name."""

from dataclasses import dataclass
from typing import Literal

MOSAICS = {"RG": "RGGB", "GR": "GRBG", "GB": "GBRG", "BG": "BGGR"}


@dataclass(frozen=True)
class PixelFormat:
    """Unless packed, more than 8 bits sit in the low bits of a little-endian 16-bit word.

    The packing `p` is a stream of bits, lowest first. `Packed` puts two pixels in three bytes: the high
    8 bits of each in the outer bytes, and the rest in the two halves of the middle one.
    """

    name: str
    bits: int
    colours: str  # "Mono", "RGB", "BGR", or a mosaic's top-left 2x2 pixels, such as "RGGB"
    packing: Literal["", "p", "Packed"] = ""

    @property
    def mosaic(self) -> str | None:
        return self.colours if self.colours in MOSAICS.values() else None

    @property
    def channels(self) -> int:
        return 3 if self.colours in ("RGB", "BGR") else 1

    @property
    def unpacked(self) -> "PixelFormat":
        return PIXEL_FORMATS[self.name.removesuffix(self.packing)]

    @property
    def group(self) -> int:
        """The fewest pixels that fill whole bytes."""
        return 1 if not self.packing else 4 if (self.packing, self.bits) == ("p", 10) else 2

    def mirrored(self, left_right: bool, top_bottom: bool) -> "PixelFormat":
        """The format of such an image of even size, once it is flipped."""
        if not (cell := self.mosaic):
            return self
        top = cell[2:] if top_bottom else cell[:2]
        return PIXEL_FORMATS[self.name.replace(f"Bayer{cell[:2]}", f"Bayer{top[::-1] if left_right else top}")]

    def row_bytes(self, width: int) -> int:
        stored_bits = {"": 8 if self.bits == 8 else 16, "p": self.bits, "Packed": 12}[self.packing]
        return width * self.channels * stored_bits // 8


def _all_formats() -> dict[str, PixelFormat]:
    families = {"Mono": "Mono", "RGB": "RGB", "BGR": "BGR"} | {f"Bayer{name}": cell for name, cell in MOSAICS.items()}
    formats = [
        PixelFormat(f"{family}{bits}", bits, colours)
        for family, colours in families.items()
        for bits in (8, 10, 12, 16)
    ]
    formats += [
        PixelFormat(plain.name + packing, plain.bits, plain.colours, packing)
        for plain in formats
        for packing in ("p", "Packed")
        if plain.bits in (10, 12) and plain.channels == 1
    ]
    return {pixel_format.name: pixel_format for pixel_format in formats}


PIXEL_FORMATS = _all_formats()
_BY_FOLDED_NAME = {name.casefold(): pixel_format for name, pixel_format in PIXEL_FORMATS.items()} | {
    f"{name}Packed".casefold(): pixel_format  # older cameras' names for plain RGB and BGR
    for name, pixel_format in PIXEL_FORMATS.items()
    if pixel_format.channels == 3
}


def find_pixel_format(name: str) -> PixelFormat:
    try:
        return _BY_FOLDED_NAME[name.strip().casefold()]
    except KeyError:
        raise ValueError(
            f"unknown pixel format `{name}`: use Mono, BayerRG, BayerGR, BayerGB, BayerBG, RGB or BGR "
            "followed by 8, 10, 12 or 16; Mono and Bayer at 10 or 12 may end in `p` or `Packed`"
        ) from None
