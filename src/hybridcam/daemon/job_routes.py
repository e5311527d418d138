"""The HTTP routes for work on sessions: deblurring, trimming, exporting and calibrating."""

import asyncio
import json
from typing import Any

from fastapi import APIRouter
from fastapi.responses import FileResponse, Response

from hybridcam.daemon.archive import Archive
from hybridcam.daemon.jobs import Jobs
from hybridcam.daemon.models import Estimate, Job
from hybridcam.daemon.quick_look import QuickLook
from hybridcam.daemon.requests import CalibrationRequest, ExportRequest, JobRequest, PreviewRequest, TrimRequest
from hybridcam.daemon.responses import attachment, gives, picture_response
from hybridcam.daemon.rig_controller import RigController
from hybridcam.daemon.session_routes import closed
from hybridcam.daemon.viewer import Viewer
from hybridcam.daemon.worker import Task

MOST_WARNINGS_SENT = 8  # a header's size is limited


def job_routes(controller: RigController, archive: Archive, viewer: Viewer, jobs: Jobs, quick: QuickLook) -> APIRouter:
    routes, turn = APIRouter(), asyncio.Lock()  # those who wait for their turn must not hold the server's threads

    def look(function: str, request: JobRequest) -> dict[str, Any]:
        closed(controller, request.session)
        return quick.run(Task(function, jobs.deblur_arguments(request)))

    def previewed(request: PreviewRequest) -> Response:
        frames: dict[str, Any] = {"first_frame": request.frame, "last_frame": request.frame}
        made = look("preview", JobRequest(session=request.session, quality="preview", region=request.region, **frames))
        response = picture_response(viewer.deblurred_picture(request.session, made["pixels"]), "png")
        response.headers["x-warnings"] = json.dumps(made["warnings"][-MOST_WARNINGS_SENT:])
        return response

    @routes.post("/jobs")
    def add_job(request: JobRequest) -> Job:
        """Queue a range of a session's slow frames for deblurring."""
        closed(controller, request.session)
        return jobs.deblur(request)

    @routes.post("/estimate")
    async def estimate(request: JobRequest) -> Estimate:
        """How long that job would take. Nothing is queued."""
        async with turn:
            return Estimate.model_validate(await asyncio.to_thread(look, "estimate", request))

    @routes.post("/preview", **gives("image/png"))
    async def preview(request: PreviewRequest) -> Response:
        """One frame deblurred at once, ahead of any job, and not kept. Its warnings are JSON in `X-Warnings`."""
        async with turn:
            return await asyncio.to_thread(previewed, request)

    @routes.post("/trims")
    def trim(request: TrimRequest) -> Job:
        """Queue the copying of a range to a new session, which appears once it has been verified."""
        closed(controller, request.session)
        closed(controller, request.name.strip())
        return jobs.trim(request)

    @routes.post("/exports")
    def export(request: ExportRequest) -> Job:
        """Queue the making of a clip or a stack, which `GET /jobs/{id}/download` then gives."""
        closed(controller, request.session)
        return jobs.export(request)

    @routes.post("/calibrations")
    def calibrate(request: CalibrationRequest) -> Job:
        """Queue a calibration. `PATCH /settings` puts it to use."""
        for name in filter(None, (request.session, request.dark, request.flat)):
            closed(controller, name)
        return jobs.calibrate(request)

    @routes.get("/calibrations")
    def calibrations() -> list[str]:
        """The names of those in the sessions folder, the newest first."""
        return list(archive.calibrations())

    @routes.get("/jobs")
    async def recent_jobs() -> list[Job]:
        """The oldest first."""
        return jobs.queue.remembered()

    @routes.get("/jobs/{id}")
    async def job(id: int) -> Job:
        return jobs.queue.find(id)

    @routes.get("/jobs/{id}/download", **gives("video/mp4", "image/tiff"))
    async def download_export(id: int) -> Response:
        """An export's file."""
        path = jobs.exported_file(job := jobs.queue.find(id))
        return FileResponse(path, headers=attachment(job.output or path.name))

    @routes.delete("/jobs/{id}")
    async def cancel_job(id: int) -> Job:
        """Cancel a job. Nothing of its work is kept."""
        return jobs.queue.cancel(id)

    return routes
