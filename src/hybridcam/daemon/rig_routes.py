"""The HTTP routes that watch and drive the rig."""

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter
from fastapi.responses import Response, StreamingResponse

from hybridcam.daemon.job_queue import JobQueue
from hybridcam.daemon.models import (
    CameraName,
    Measures,
    RecordingRequest,
    RecordingStatus,
    SessionDetail,
    SettingsRequest,
    Status,
)
from hybridcam.daemon.notices import Notices
from hybridcam.daemon.previews import INTERVAL_S, Previews
from hybridcam.daemon.refusals import ConflictError
from hybridcam.daemon.rig_controller import RigController
from hybridcam.daemon.viewer import Viewer

EVENT_INTERVAL_S = 0.25
MJPEG = "multipart/x-mixed-replace; boundary=frame"


def gives(media_type: str) -> dict[str, Any]:
    """A route's options, for an answer that is not JSON."""
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}


def rig_routes(
    controller: RigController, viewer: Viewer, jobs: JobQueue, notices: Notices, stopping: threading.Event
) -> APIRouter:
    routes, previews, software = APIRouter(), Previews(controller), version("hybridcam")

    @routes.get("/status")
    async def status() -> Status:
        """The rig's state, rates and losses, the recording in progress, the disk and the jobs."""
        return Status(**dict(controller.status), version=software, jobs=jobs.active())

    @routes.post("/recording")
    async def start_recording(request: RecordingRequest | None = None) -> RecordingStatus:
        """Start a recording. While the cameras are opening, this waits for them."""
        return await asyncio.wrap_future(controller.start(request or RecordingRequest()))

    @routes.delete("/recording")
    async def stop_recording() -> SessionDetail:
        """Stop the recording, and answer once its session is closed."""
        return await asyncio.to_thread(viewer.detail, await asyncio.wrap_future(controller.stop()))

    @routes.patch("/settings")
    async def change_settings(request: SettingsRequest) -> Status:
        """Change exposures, gain or rate between recordings. The rig file stays as it is."""
        await asyncio.wrap_future(controller.change(request))
        return await status()

    @routes.get("/cameras/{camera}/preview.jpg", **gives("image/jpeg"))
    async def preview(camera: CameraName) -> Response:
        """A recent frame."""
        return Response((await previews.latest(camera)).jpeg, media_type="image/jpeg")

    @routes.get("/cameras/{camera}/preview.mjpeg", **gives(MJPEG))
    async def preview_stream(camera: CameraName) -> Response:
        """Recent frames without end. A slow reader gets fewer."""

        async def parts() -> AsyncIterator[bytes]:
            while not stopping.is_set():
                with suppress(ConflictError):  # the camera may come back
                    jpeg = (await previews.latest(camera)).jpeg
                    yield b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%b\r\n" % (len(jpeg), jpeg)
                await asyncio.sleep(INTERVAL_S)

        previews.check_camera(camera)
        return StreamingResponse(parts(), media_type=MJPEG)

    @routes.get("/cameras/{camera}/measures")
    async def measures(camera: CameraName) -> Measures:
        """The histogram, clipping and focus of a recent frame."""
        return (await previews.latest(camera)).measures

    @routes.get("/events", **gives("text/event-stream"))
    async def events() -> Response:
        """Server-sent events: `status` four times a second, and each `notice`, beginning with the recent ones."""

        async def messages() -> AsyncIterator[str]:
            seen = 0
            while not stopping.is_set():
                yield f"event: status\ndata: {(await status()).model_dump_json()}\n\n"
                for notice in notices.after(seen):
                    seen = notice.id
                    yield f"event: notice\ndata: {notice.model_dump_json()}\n\n"
                await asyncio.sleep(EVENT_INTERVAL_S)

        return StreamingResponse(messages(), media_type="text/event-stream")

    return routes
