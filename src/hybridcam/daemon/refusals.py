"""Errors that have an HTTP status of their own. Any other `HybridcamError` is answered with 422."""

import json

from starlette.responses import Response

from hybridcam.errors import HybridcamError


class NotFoundError(HybridcamError):
    pass


class ConflictError(HybridcamError):
    """The request is sound, but not in the daemon's present state."""


def status_of(error: Exception) -> int:
    return 404 if isinstance(error, NotFoundError) else 409 if isinstance(error, ConflictError) else 422


def refusal(status: int, message: str) -> Response:
    """Escaped to ASCII, since a message may quote text that is not valid Unicode."""
    return Response(json.dumps({"detail": message}), status, media_type="application/json")
