"""Drive a running `hybridcam serve` from Python."""

import os
import time
from typing import Any
from urllib.parse import quote

from hybridcam.errors import HybridcamError

DEFAULT_PORT = 8642
DEFAULT_URL = f"http://127.0.0.1:{DEFAULT_PORT}"
CONNECT_TIMEOUT_S = 5.0
ANSWER_TIMEOUT_S = 330.0  # an order waits for cameras that are still opening
POLL_INTERVAL_S = 0.1

Facts = dict[str, Any]


class Client:
    """Each method gives the daemon's JSON answer, or raises `HybridcamError` with its reason.

    `url` and `token` default to HYBRIDCAM_URL and HYBRIDCAM_TOKEN.
    """

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        url = (url or os.environ.get("HYBRIDCAM_URL") or DEFAULT_URL).strip().rstrip("/")
        token = token or os.environ.get("HYBRIDCAM_TOKEN")
        self._url = url if "://" in url else f"http://{url}"
        self._headers = {b"authorization": f"Bearer {token}".encode()} if token else {}

    def status(self) -> Facts:
        return dict(self._ask("GET", "status"))

    def start(
        self, seconds: float | None = None, *, name: str | None = None, notes: str = "", before_seconds: float = 0
    ) -> Facts:
        """Start a recording, and return at once. Without `seconds` it lasts until `stop`."""
        order = {"seconds": seconds, "name": name, "notes": notes, "before_seconds": before_seconds}
        return dict(self._ask("POST", "recording", order))

    def stop(self) -> Facts:
        """Stop the recording, and describe its session."""
        return dict(self._ask("DELETE", "recording"))

    def wait(self, name: str) -> Facts:
        """Describe a session, once it is no longer being recorded."""
        while (recording := self.status()["recording"]) and recording["name"] == name:
            time.sleep(POLL_INTERVAL_S)
        return dict(self._ask("GET", f"sessions/{quote(name, safe='')}"))

    def change(self, *, hr: Facts | None = None, lr: Facts | None = None) -> Facts:
        """Set a camera's `exposures_ms`, `gain_db` or `rate_fps` between recordings. Returns the status."""
        return dict(self._ask("PATCH", "settings", {"hr": hr, "lr": lr}))

    def sessions(self) -> list[Facts]:
        return list(self._ask("GET", "sessions"))

    def deblur(
        self, session: str, *, first_frame: int = 0, last_frame: int | None = None, quality: str = "best"
    ) -> Facts:
        """Queue a job, and return at once."""
        order = {"session": session, "first_frame": first_frame, "last_frame": last_frame, "quality": quality}
        return dict(self._ask("POST", "jobs", order))

    def job(self, id: int) -> Facts:
        return dict(self._ask("GET", f"jobs/{id:d}"))

    def cancel(self, id: int) -> Facts:
        return dict(self._ask("DELETE", f"jobs/{id:d}"))

    def _ask(self, method: str, path: str, order: Facts | None = None) -> Any:
        import httpx

        try:
            # A proxy named in the environment is for the internet, and must not see the token.
            answer = httpx.request(
                method,
                f"{self._url}/api/{path}",
                json=order,
                headers=self._headers,
                timeout=httpx.Timeout(ANSWER_TIMEOUT_S, connect=CONNECT_TIMEOUT_S),
                verify=self._url.startswith("https"),  # loading certificates takes longer than a plain request
                trust_env=False,
            )
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise HybridcamError(f"no daemon answers at {self._url} ({error}): is `hybridcam serve` running?") from None
        except ValueError as error:
            raise HybridcamError(f"the request cannot be sent: {error}") from None
        try:
            facts = answer.json()
            if answer.is_success:
                return facts
            raise HybridcamError(facts["detail"])
        except (ValueError, KeyError, TypeError):
            raise HybridcamError(f"{self._url} answered {answer.status_code}, and not as hybridcam does") from None
