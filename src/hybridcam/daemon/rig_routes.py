"""The HTTP routes that watch and drive the rig."""

import asyncio
import io
import threading
from collections.abc import AsyncIterator
from contextlib import suppress
from importlib.metadata import version

import numpy as np
from fastapi import APIRouter
from fastapi.responses import Response, StreamingResponse

from hybridcam.daemon.job_queue import JobQueue
from hybridcam.daemon.models import CameraName, Measures, RecordingStatus, SessionDetail, Status
from hybridcam.daemon.notices import Notices
from hybridcam.daemon.pictures import checked_box
from hybridcam.daemon.previews import INTERVAL_S, Previews
from hybridcam.daemon.refusals import ConflictError
from hybridcam.daemon.requests import MotionSettings, RecordingRequest, SettingsRequest
from hybridcam.daemon.responses import RegionQuery, attachment, gives, parse_region, picture_response
from hybridcam.daemon.rig_controller import RigController
from hybridcam.daemon.settings import rig_file_text
from hybridcam.daemon.viewer import Viewer
from hybridcam.deblurring.arrays import size_of

EVENT_INTERVAL_S = 0.25
MJPEG = "multipart/x-mixed-replace; boundary=frame"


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
        """Start a recording, or arm the rig for one. While the cameras are opening, this waits for them."""
        return await asyncio.wrap_future(controller.start(request or RecordingRequest()))

    @routes.post("/trigger")
    async def trigger() -> RecordingStatus:
        """Trigger an armed rig now, whatever it is waiting for."""
        return await asyncio.wrap_future(controller.trigger())

    @routes.delete("/recording")
    async def stop_recording() -> SessionDetail | None:
        """Disarm, and stop any recording. The answer comes once its session is closed; it is null if there was none."""
        name = await asyncio.wrap_future(controller.stop())
        return await asyncio.to_thread(viewer.detail, name) if name else None

    @routes.put("/motion")
    async def watch_motion(settings: MotionSettings) -> Status:
        """Show the level of motion in the status, and set what an armed rig waits for. This does not arm it."""
        await asyncio.wrap_future(controller.watch_motion(settings))
        return await status()

    @routes.delete("/motion")
    async def stop_watching_motion() -> Status:
        await asyncio.wrap_future(controller.watch_motion(None))
        return await status()

    @routes.get("/rig.yaml", **gives("application/yaml"))
    async def rig_file() -> Response:
        """The present settings as a rig file."""
        rig = controller.rig
        return Response(rig_file_text(rig), headers=attachment(f"{rig.name}.yaml"), media_type="application/yaml")

    @routes.patch("/settings")
    async def change_settings(request: SettingsRequest) -> Status:
        """Change exposures, gain, rate or calibration between recordings. The rig file stays as it is."""
        await asyncio.wrap_future(controller.change(request))
        return await status()

    @routes.get("/cameras/{camera}/preview.jpg", **gives("image/jpeg"))
    async def preview(camera: CameraName) -> Response:
        """A recent frame."""
        return Response((await previews.latest(camera)).jpeg, media_type="image/jpeg")

    @routes.get("/cameras/{camera}/preview.png", **gives("image/png"))
    async def exact_preview(camera: CameraName, region: RegionQuery = None) -> Response:
        """A recent frame, or part of it, with every pixel: for focusing."""
        picture = (await previews.latest(camera)).picture
        part = checked_box(parse_region(region), size_of(picture)).cut(picture)
        return await asyncio.to_thread(picture_response, part, "png")

    @routes.get("/cameras/{camera}/frame.npy", **gives("application/octet-stream"))
    async def raw_frame(camera: CameraName) -> Response:
        """The values of a frame that is exposed after this request, as the camera gives them, in NumPy's format."""
        np.save(file := io.BytesIO(), await previews.next_pixels(camera))
        return Response(file.getvalue(), media_type="application/octet-stream")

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
