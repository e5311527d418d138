"""HTTP to a daemon, with each failure as a `HybridcamError`."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Any

from hybridcam.errors import HybridcamError

if TYPE_CHECKING:
    import httpx

DEFAULT_PORT = 8642
DEFAULT_URL = f"http://127.0.0.1:{DEFAULT_PORT}"
CONNECT_TIMEOUT_S = 5.0
ANSWER_TIMEOUT_S = 330.0  # a request waits for cameras that are still opening

Facts = dict[str, Any]


class Connection:
    """Routes are given without `/api/`."""

    def __init__(self, url: str | None, token: str | None) -> None:
        url = (url or os.environ.get("HYBRIDCAM_URL") or DEFAULT_URL).strip().rstrip("/")
        token = token or os.environ.get("HYBRIDCAM_TOKEN")
        self._url = url if "://" in url else f"http://{url}"
        self._headers = {b"content-type": b"application/json"}
        if token:
            self._headers[b"authorization"] = f"Bearer {token}".encode()

    def ask(self, method: str, route: str, request: Facts | None = None) -> Any:
        """The answer's JSON."""
        with self._answer(method, route, request) as answer:
            return self._json(answer)

    def fetch(self, route: str, file: IO[bytes]) -> None:
        """Write an answer of any size to the file."""
        with self._answer("GET", route, None) as answer:
            if not answer.is_success:
                self._json(answer)
            for piece in answer.iter_bytes():
                file.write(piece)

    def _json(self, answer: "httpx.Response") -> Any:
        try:
            facts = json.loads(answer.read())
            if answer.is_success:
                return facts
            raise HybridcamError(facts["detail"])
        except (ValueError, KeyError, TypeError):
            raise HybridcamError(f"{self._url} answered {answer.status_code}, and not as hybridcam does") from None

    @contextmanager
    def _answer(self, method: str, route: str, request: Facts | None) -> Iterator["httpx.Response"]:
        import httpx

        try:
            # A proxy named in the environment is for the internet, and must not see the token.
            with httpx.stream(
                method,
                f"{self._url}/api/{route}",
                content=None if request is None else json.dumps(request, allow_nan=False, default=_plain),
                headers=self._headers,
                timeout=httpx.Timeout(ANSWER_TIMEOUT_S, connect=CONNECT_TIMEOUT_S),
                verify=self._url.startswith("https"),  # loading certificates takes longer than a plain request
                trust_env=False,
            ) as answer:
                yield answer
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise HybridcamError(f"no daemon answers at {self._url} ({error}): is `hybridcam serve` running?") from None
        except ValueError as error:
            raise HybridcamError(f"the request cannot be sent: {error}") from None


def _plain(value: object) -> object:
    """NumPy's numbers and arrays as Python's."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise ValueError(f"{value!r} is not a number, a text or a list")
