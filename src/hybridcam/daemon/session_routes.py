"""The HTTP routes for what has been recorded. They read the disk, so each runs on a thread."""

from pathlib import Path
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Query
from fastapi.responses import Response

from hybridcam.daemon.archive import Archive
from hybridcam.daemon.job_queue import JobQueue
from hybridcam.daemon.models import CameraName, Job, JobRequest, SessionDetail, SessionEntry, TimedFrame
from hybridcam.daemon.refusals import ConflictError
from hybridcam.daemon.rig_controller import RigController
from hybridcam.daemon.rig_routes import gives
from hybridcam.daemon.viewer import Viewer
from hybridcam.daemon.zipping import ZipResponse

MOST_TIMELINE_FRAMES = 250


def session_routes(controller: RigController, archive: Archive, viewer: Viewer, jobs: JobQueue) -> APIRouter:
    routes = APIRouter()

    def closed(name: str) -> str:
        if (recording := controller.status.recording) and recording.name == name:
            raise ConflictError(f"`{name}` is still being recorded")
        return name

    def download(folder: Path, name: str) -> Response:
        headers = {"content-disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}.zip"}
        return ZipResponse(folder, archive.files(folder), name, headers)

    @routes.get("/sessions")
    def sessions() -> list[SessionEntry]:
        """The newest first."""
        return archive.sessions()

    @routes.get("/sessions/{name}")
    def session(name: str) -> SessionDetail:
        """What `hybridcam inspect` says of it, and its deblurred results."""
        return viewer.detail(closed(name))

    @routes.get("/sessions/{name}/timeline")
    def timeline(
        name: str,
        first: Annotated[int, Query(ge=0)] = 0,
        count: Annotated[int, Query(ge=1, le=MOST_TIMELINE_FRAMES)] = 25,
    ) -> dict[str, list[TimedFrame]]:
        """When each stream was exposed, during `count` slow frames from `first`."""
        return viewer.timeline(closed(name), first, count)

    @routes.get("/sessions/{name}/frames/{stream}/{index}.jpg", **gives("image/jpeg"))
    def frame(name: str, stream: CameraName, index: int) -> Response:
        """A frame for the screen."""
        return Response(viewer.frame(closed(name), stream, index), media_type="image/jpeg")

    @routes.get("/sessions/{name}/download", **gives("application/zip"))
    def download_session(name: str) -> Response:
        """The session's folder."""
        return download(archive.session(closed(name)), name)

    @routes.get("/sessions/{name}/results/{number}/frames/{index}.jpg", **gives("image/jpeg"))
    def result_frame(name: str, number: int, index: int) -> Response:
        """Slow frame `index`, deblurred, for the screen."""
        return Response(viewer.result_frame(name, number, index), media_type="image/jpeg")

    @routes.get("/sessions/{name}/results/{number}/download", **gives("application/zip"))
    def download_result(name: str, number: int) -> Response:
        """The result's frame folder, with its report."""
        return download(archive.result(name, number), f"{name}-deblurred-{number}")

    @routes.post("/jobs")
    def add_job(request: JobRequest) -> Job:
        """Queue a range of a session's slow frames for deblurring."""
        return jobs.add(request, len(viewer.track(closed(request.session), "hr")))

    @routes.get("/jobs")
    async def recent_jobs() -> list[Job]:
        """The oldest first."""
        return jobs.remembered()

    @routes.get("/jobs/{id}")
    async def job(id: int) -> Job:
        return jobs.find(id)

    @routes.delete("/jobs/{id}")
    async def cancel_job(id: int) -> Job:
        """Cancel a job. Nothing of its work is kept."""
        return jobs.cancel(id)

    return routes
