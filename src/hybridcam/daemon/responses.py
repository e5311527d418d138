"""What the routes share for answers that are not JSON."""

from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import Query
from fastapi.responses import Response

from hybridcam.daemon.pictures import jpeg
from hybridcam.deblurring.arrays import Array
from hybridcam.io.images import encode_image

LONGEST_SIDE = 4096
JPEG_QUALITY = 92

PictureKind = Literal["jpg", "png"]
RegionQuery = Annotated[str | None, Query(pattern=r"^[0-9]{1,5}(,[0-9]{1,5}){3}$", description="X,Y,WIDTH,HEIGHT")]


def gives(*media_types: str) -> dict[str, Any]:
    """A route's options."""
    return {"response_class": Response, "responses": {200: {"content": {each: {} for each in media_types}}}}


PICTURE = gives("image/jpeg", "image/png")


def picture_response(picture: Array, kind: PictureKind) -> Response:
    """A JPEG is quick to make and send; a PNG keeps every pixel, for zooming."""
    if kind == "png":
        return Response(encode_image(picture, ".png"), media_type="image/png")
    return Response(jpeg(picture, LONGEST_SIDE, JPEG_QUALITY), media_type="image/jpeg")


def attachment(file_name: str) -> dict[str, str]:
    return {"content-disposition": f"attachment; filename*=UTF-8''{quote(file_name, safe='')}"}


def parse_region(text: str | None) -> tuple[int, ...] | None:
    """Of a `RegionQuery`."""
    return None if text is None else tuple(map(int, text.split(",")))
