"""Drive a running `hybridcam serve` from Python."""

import io
import math
import time
import zipfile
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, SupportsIndex
from urllib.parse import quote

from hybridcam.api.connection import Connection, Facts
from hybridcam.errors import HybridcamError, user_errors

if TYPE_CHECKING:
    from numpy.typing import NDArray

POLL_INTERVAL_S = 0.1
EXPORT_FORMATS = {".mp4": "mp4", ".tif": "tif", ".tiff": "tif"}


class Client:
    """A connection to a running `hybridcam serve`.

    Answers are the daemon's JSON, as dictionaries; its `/openapi.json` describes every field. A refusal, or a daemon
    that does not answer, raises `HybridcamError` with the reason. A range of frames is `first_frame` to `last_frame`
    of the slow camera, both included and counted from 0; by default it is the whole session. No file is overwritten.

    Args:
        url: The daemon's address. By default HYBRIDCAM_URL, or else http://127.0.0.1:8642.
        token: The daemon's secret, if it has one. By default HYBRIDCAM_TOKEN.
    """

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        self._connection = Connection(url, token)
        self._ask = self._connection.ask

    def status(self) -> Facts:
        """The rig's `state`, its `cameras`, the `recording` in progress or armed, the disk and the active `jobs`."""
        return dict(self._ask("GET", "status"))

    def frame(self, camera: str = "hr") -> "NDArray[Any]":
        """A frame that the camera, "hr" or "lr", exposes after this call.

        Returns:
            The camera's own values, as uint8 or uint16: rows x columns for a mono or Bayer format, else x RGB.
        """
        import numpy as np

        self._connection.fetch(f"cameras/{quote(camera, safe='')}/frame.npy", file := io.BytesIO())
        pixels: NDArray[Any] = np.load(io.BytesIO(file.getvalue()))
        return pixels

    def start(
        self,
        seconds: float | None = None,
        *,
        name: str | None = None,
        notes: str = "",
        before_seconds: float = 0,
        wait_for: str | None = None,
        region: Sequence[int] | None = None,
        threshold: float | None = None,
        rearm: bool = False,
    ) -> Facts:
        """Start a recording, or arm the rig for one, and return at once.

        Args:
            seconds: How long to record after the trigger. Without it, the recording lasts until `stop`.
            name: The session's folder, which must be new. By default the date and time.
            notes: Text to keep with the session.
            before_seconds: How much to keep from before the trigger, out of the pre-trigger buffer.
            wait_for: "motion", "pin" (the sync board's input) or "button" (`trigger`). Without it, now is the trigger.
            region: Where to watch for motion: (x, y, width, height) in the fast camera's pixels.
            threshold: The level of motion that triggers, in standard deviations of the noise. With neither this nor
                `region`, those last set in the console hold.
            rearm: Arm again after each session, until `stop`. They are named NAME-001, NAME-002 and so on.

        Returns:
            The recording, with its `name` and any `warnings`.
        """
        request: Facts = {"seconds": seconds, "name": name, "notes": notes, "before_seconds": before_seconds}
        if region is not None or threshold is not None:
            request["motion"] = {"region": region, "threshold": threshold}
        return dict(self._ask("POST", "recording", request | _given(wait_for=wait_for, rearm=rearm)))

    def trigger(self) -> Facts:
        """Trigger an armed rig now, whatever it is waiting for. Returns the recording."""
        return dict(self._ask("POST", "trigger"))

    def stop(self) -> Facts:
        """Disarm, and stop any recording. Returns its session as `wait` does, or nothing ({}) if none had begun."""
        return dict(self._ask("DELETE", "recording") or {})

    def wait(self, name: str, *, timeout_s: float | None = None) -> Facts:
        """Wait until the session `name` has been triggered and recorded. After `timeout_s` this raises; it goes on.

        Returns:
            Its `name`, its deblurred `results`, and a `summary` with the fields of `hybridcam inspect --json`.
        """
        _wait_until(lambda: (self.status()["recording"] or {}).get("name") != name, timeout_s, f"`{name}`")
        return dict(self._ask("GET", _session_path(name)))

    def change(self, *, hr: Facts | None = None, lr: Facts | None = None, calibration: str | None = None) -> Facts:
        """Change the settings between recordings. If a camera refuses, the earlier ones are kept.

        Args:
            hr: For the slow camera, any of `exposures_ms` (a list), `gain_db` and `rate_fps`.
            lr: The same for the fast camera.
            calibration: For new sessions to carry: the `output` of `calibrate`, or "" for none.

        Returns:
            The status, once the cameras are ready.
        """
        return dict(self._ask("PATCH", "settings", {"hr": hr, "lr": lr} | _given(calibration=calibration)))

    def calibrate(self, session: str, *, dark: str | None = None, flat: str | None = None) -> Facts:
        """Calibrate from a session of a textured, shaken scene, and wait for it.

        Args:
            session: That session's name.
            dark: The name of a session recorded with the lens capped.
            flat: The name of a session of an evenly lit surface.

        Returns:
            The job, with the errors left in `calibration`, and in `output` the name to give to `change`.
        """
        return self.wait_job(self._ask("POST", "calibrations", {"session": session, "dark": dark, "flat": flat})["id"])

    def save_rig(self, output: str | PathLike[str]) -> Path:
        """Save the present settings as the rig file `output`, and return its path."""
        return self._save("rig.yaml", Path(output))

    def sessions(self) -> list[Facts]:
        """Each session's `name`, `started_utc`, `notes`, size in `bytes` and `problems`, the newest first."""
        return list(self._ask("GET", "sessions"))

    def edit(self, session: str, *, name: str | None = None, notes: str | None = None) -> Facts:
        """Give a session and its results a new `name`, or replace its `notes`. Returns its entry in `sessions`."""
        return dict(self._ask("PATCH", _session_path(session), {"name": name, "notes": notes}))

    def trim(self, session: str, name: str, *, first_frame: int = 0, last_frame: int | None = None) -> Facts:
        """Copy a range of frames to the new session `name`, and wait for it. Returns that session, as `wait` does."""
        request = {"session": session, "name": name, "first_frame": first_frame, "last_frame": last_frame}
        return self.wait(self.wait_job(self._ask("POST", "trims", request)["id"])["output"])

    def delete(self, session: str) -> Facts:
        """Move a session and its results to the trash. Returns its entry there, with the `id` that `restore` takes."""
        return dict(self._ask("DELETE", _session_path(session)))

    def restore(self, id: int, *, name: str | None = None) -> Facts:
        """Take a session out of the trash, under its old name or `name`. Returns its entry in `sessions`."""
        return dict(self._ask("POST", f"trash/{_number(id)}/restore", {"name": name}))

    def deblur(
        self,
        session: str,
        *,
        first_frame: int = 0,
        last_frame: int | None = None,
        quality: str = "best",
        region: Sequence[int] | None = None,
        upsample: bool = False,
    ) -> Facts:
        """Queue the deblurring of a range of frames, and return at once.

        Args:
            session: The session's name.
            first_frame: The range's first slow frame.
            last_frame: Its last.
            quality: "best", "fast" or "preview".
            region: The part to deblur: (x, y, width, height) in the slow camera's pixels.
            upsample: Make a sharp frame for each fast frame.

        Returns:
            The job, with its `id`.
        """
        request = {"session": session, "first_frame": first_frame, "last_frame": last_frame, "quality": quality}
        return dict(self._ask("POST", "jobs", request | _given(region=region, upsample=upsample)))

    def job(self, id: int) -> Facts:
        """A job's `state`, the `fraction` done, and once it is done its `warnings` and the number of its `result`."""
        return dict(self._ask("GET", f"jobs/{_number(id)}"))

    def wait_job(self, id: int, *, timeout_s: float | None = None) -> Facts:
        """Wait until a job is done, and return it. This raises if it fails, is cancelled, or outlasts `timeout_s`."""
        _wait_until(lambda: self.job(id)["state"] not in ("queued", "running"), timeout_s, f"job {id}")
        if (job := self.job(id))["state"] != "done":
            raise HybridcamError(f"job {id} failed: {job['message']}" if job["message"] else f"job {id} was cancelled")
        return job

    def cancel(self, id: int) -> Facts:
        """Cancel a job that is queued or running, and return it. Nothing of its work is kept."""
        return dict(self._ask("DELETE", f"jobs/{_number(id)}"))

    @user_errors()
    def download(self, session: str, folder: str | PathLike[str], *, result: int | None = None) -> Path:
        """Copy a session, or its deblurred result of that number, to a new folder, and return the folder's path."""
        from hybridcam.io.staging import staged

        route = _session_path(session) + ("" if result is None else f"/results/{_number(result)}")
        with staged(Path(folder)) as draft:
            zipped, unzipped = draft.with_name(f"{draft.name}.zip"), draft.with_name(f"{draft.name}.unzipped")
            with zipped.open("wb") as file:
                self._connection.fetch(f"{route}/download", file)
            try:
                with zipfile.ZipFile(zipped) as archive:
                    archive.extractall(unzipped)
                (content,) = unzipped.iterdir()
            except (zipfile.BadZipFile, ValueError) as error:
                raise HybridcamError(f"the download of `{session}` arrived damaged: {error}") from None
            content.rename(draft)
            unzipped.rmdir()
            zipped.unlink()
        return Path(folder)

    @user_errors()
    def export(
        self,
        session: str,
        output: str | PathLike[str],
        *,
        first_frame: int = 0,
        last_frame: int | None = None,
        stream: str = "hr",
        result: int | None = None,
    ) -> list[str]:
        """Save a range of frames as one file on this machine.

        Args:
            session: The session's name.
            output: An .mp4 clip to look at, or a .tif stack with the values unchanged.
            first_frame: The range's first slow frame.
            last_frame: Its last.
            stream: Whose frames during that range: "hr" or "lr".
            result: The number of a deblurred result to take them from instead.

        Returns:
            Warnings about what is missing.
        """
        from hybridcam.io.staging import check_free

        if (format := EXPORT_FORMATS.get(Path(output).suffix.lower())) is None:
            raise HybridcamError(f"{output}: the daemon exports .mp4 clips and .tif stacks")
        check_free(Path(output))
        request = {"session": session, "first_frame": first_frame, "last_frame": last_frame, "format": format}
        job = self.wait_job(self._ask("POST", "exports", request | {"stream": stream, "result": result})["id"])
        self._save(f"jobs/{job['id']}/download", Path(output))
        return list(job["warnings"])

    @user_errors()
    def _save(self, route: str, output: Path) -> Path:
        from hybridcam.io.staging import staged

        with staged(output) as draft, draft.open("wb") as file:
            self._connection.fetch(route, file)
        return output


def _number(given: int) -> int:
    if not isinstance(given, SupportsIndex):
        raise HybridcamError(f"expected the number that the daemon gave it, such as an `id`, not {given!r}")
    return given


def _session_path(name: str) -> str:
    if name in ("", ".", ".."):  # in an address, these would lead to another route
        raise HybridcamError(f"there is no session `{name}`")
    return f"sessions/{quote(name, safe='')}"


def _given(**options: object) -> Facts:
    """Without those left at their default, which an older daemon would refuse."""
    return {key: value for key, value in options.items() if value is not None and value is not False}


def _wait_until(ended: Callable[[], bool], timeout_s: float | None, what: str) -> None:
    deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
    while not ended():
        if time.monotonic() > deadline:
            raise HybridcamError(f"{what} has not ended after {timeout_s:g} s")
        time.sleep(POLL_INTERVAL_S)
