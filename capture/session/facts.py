"""What a stream's file holds for each frame: an image message, and its facts on a channel beside it."""

from pydantic import BaseModel, PositiveInt
from zlib_ng.zlib_ng import crc32

from hybridcam.capture.camera import ExposureSource

IMAGE_CHANNEL, FACTS_CHANNEL = 1, 2
CHECKSUM_KEY = b',"crc32":'

# Foxglove's names for the formats that it can show. Other images carry their GenICam name.
FOXGLOVE_ENCODINGS = {
    "Mono8": "mono8",
    "Mono10": "mono16",
    "Mono12": "mono16",
    "Mono16": "mono16",
    "RGB8": "rgb8",
    "BGR8": "bgr8",
    "BayerRG8": "bayer_rggb8",
    "BayerGR8": "bayer_grbg8",
    "BayerGB8": "bayer_gbrg8",
    "BayerBG8": "bayer_bggr8",
}


class FrameFacts(BaseModel):
    pixel_format: str
    width: PositiveInt
    height: PositiveInt
    frame_id: int
    ticks: int | None
    host_ns: int
    exposure_ns: PositiveInt
    exposure_source: ExposureSource
    incomplete_before: int = 0
    brightness: float | None = None  # both as `hybridcam.capture.session.brightness` measures them
    clipped: float | None = None

    def sealed(self, sequence: int) -> bytes:
        """As JSON that ends with its own checksum, so that it can be trusted without reading its chunk's images."""
        body = self.__pydantic_serializer__.to_json(self)[:-1]
        return b"%s%s%d}" % (body, CHECKSUM_KEY, crc32(body, sequence % 2**32))


def is_sealed(payload: bytes, sequence: int) -> bool:
    """Whether stored facts have a checksum of their own, and pass it."""
    body, _, checksum = payload.rpartition(CHECKSUM_KEY)
    return bool(body) and checksum == b"%d}" % crc32(body, sequence)


def stream_file(name: str) -> str:
    return f"{name}.mcap"
