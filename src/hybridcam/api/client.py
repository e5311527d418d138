"""Drive a running `hybridcam serve` from Python."""

import os
import time
from typing import Any
from urllib.parse import quote

from hybridcam.errors import HybridcamError

DEFAULT_PORT = 8642
DEFAULT_URL = f"http://127.0.0.1:{DEFAULT_PORT}"
CONNECT_TIMEOUT_S = 5.0
ANSWER_TIMEOUT_S = 330.0  # a request waits for cameras that are still opening
POLL_INTERVAL_S = 0.1

Facts = dict[str, Any]


class Client:
    """A connection to a running `hybridcam serve`.

    Answers are the daemon's JSON, as dictionaries; its `/openapi.json` describes every field. A refusal, or a daemon
    that does not answer, raises `HybridcamError` with the reason.

    Args:
        url: The daemon's address. By default HYBRIDCAM_URL, or else http://127.0.0.1:8642.
        token: The daemon's secret, if it has one. By default HYBRIDCAM_TOKEN.
    """

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        url = (url or os.environ.get("HYBRIDCAM_URL") or DEFAULT_URL).strip().rstrip("/")
        token = token or os.environ.get("HYBRIDCAM_TOKEN")
        self._url = url if "://" in url else f"http://{url}"
        self._headers = {b"authorization": f"Bearer {token}".encode()} if token else {}

    def status(self) -> Facts:
        """The rig's `state`, its `cameras`, the `recording` in progress, the disk's room and the active `jobs`."""
        return dict(self._ask("GET", "status"))

    def start(
        self, seconds: float | None = None, *, name: str | None = None, notes: str = "", before_seconds: float = 0
    ) -> Facts:
        """Start a recording, and return at once.

        Args:
            seconds: How long to record from now. Without it, the recording lasts until `stop`.
            name: The session's folder, which must be new. By default the date and time.
            notes: Text to keep with the session.
            before_seconds: How much to keep from before now, out of the pre-trigger buffer.

        Returns:
            The recording, with its `name`.
        """
        request = {"seconds": seconds, "name": name, "notes": notes, "before_seconds": before_seconds}
        return dict(self._ask("POST", "recording", request))

    def stop(self) -> Facts:
        """Stop the recording. Returns its session, as `wait` does."""
        return dict(self._ask("DELETE", "recording"))

    def wait(self, name: str) -> Facts:
        """Wait until the session `name` is no longer being recorded.

        Returns:
            Its `name`, its deblurred `results`, and a `summary` with the fields of `hybridcam inspect --json`.
        """
        while (recording := self.status()["recording"]) and recording["name"] == name:
            time.sleep(POLL_INTERVAL_S)
        return dict(self._ask("GET", f"sessions/{quote(name, safe='')}"))

    def change(self, *, hr: Facts | None = None, lr: Facts | None = None) -> Facts:
        """Change the cameras' settings between recordings. If a camera refuses, the earlier ones are kept.

        Args:
            hr: For the slow camera, any of `exposures_ms` (a list), `gain_db` and `rate_fps`.
            lr: The same for the fast camera.

        Returns:
            The status, once the cameras are ready.
        """
        return dict(self._ask("PATCH", "settings", {"hr": hr, "lr": lr}))

    def sessions(self) -> list[Facts]:
        """Each session's `name`, `started_utc`, `notes` and size in `bytes`, the newest first."""
        return list(self._ask("GET", "sessions"))

    def deblur(
        self, session: str, *, first_frame: int = 0, last_frame: int | None = None, quality: str = "best"
    ) -> Facts:
        """Queue a deblurring job, and return at once.

        Args:
            session: The session's name.
            first_frame: The first slow frame to deblur, counted from 0.
            last_frame: The last one, included. By default the session's last.
            quality: "best" or "fast".

        Returns:
            The job, with its `id`.
        """
        request = {"session": session, "first_frame": first_frame, "last_frame": last_frame, "quality": quality}
        return dict(self._ask("POST", "jobs", request))

    def job(self, id: int) -> Facts:
        """A job's `state`, the `fraction` done, and once it is done the number of its `result`."""
        return dict(self._ask("GET", f"jobs/{id:d}"))

    def cancel(self, id: int) -> Facts:
        """Cancel a job that is queued or running, and return it. Nothing of its work is kept."""
        return dict(self._ask("DELETE", f"jobs/{id:d}"))

    def _ask(self, method: str, path: str, request: Facts | None = None) -> Any:
        import httpx

        try:
            # A proxy named in the environment is for the internet, and must not see the token.
            answer = httpx.request(
                method,
                f"{self._url}/api/{path}",
                json=request,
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
