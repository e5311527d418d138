"""The HTTP routes that show what has been recorded. They read the disk, so each runs on a thread."""

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import FileResponse, Response

from hybridcam.daemon.archive import Archive
from hybridcam.daemon.catalogue import list_sessions
from hybridcam.daemon.models import CameraName, Overview, SessionDetail, SessionEntry, TimedFrame
from hybridcam.daemon.refusals import ConflictError, NotFoundError
from hybridcam.daemon.responses import PICTURE, PictureKind, attachment, gives, picture_response
from hybridcam.daemon.rig_controller import RigController
from hybridcam.daemon.viewer import Viewer
from hybridcam.daemon.zipping import ZipResponse
from hybridcam.pipeline.report.page import REPORT_FILE

MOST_TIMELINE_FRAMES = 250
# A report holds its own script and pictures. The sandbox gives it an origin of its own, which the daemon refuses.
REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'; "
    "frame-ancestors 'none'; form-action 'none'; base-uri 'none'"
)

Time = Annotated[float | None, Query(allow_inf_nan=False)]


def closed(controller: RigController, name: str) -> str:
    """The name, unless its session is still to be finished."""
    if (recording := controller.status.recording) and recording.name == name:
        raise ConflictError(
            f"`{name}` is " + ("waiting for its trigger" if recording.waiting_for else "still being recorded")
        )
    return name


def session_routes(controller: RigController, archive: Archive, viewer: Viewer) -> APIRouter:
    routes = APIRouter(prefix="/sessions")

    def download(folder: Path, name: str) -> Response:
        return ZipResponse(folder, archive.files(folder), name, attachment(f"{name}.zip"))

    @routes.get("")
    def sessions() -> list[SessionEntry]:
        """The newest first."""
        return list_sessions(archive, controller.being_recorded)

    @routes.get("/{name}")
    def session(name: str) -> SessionDetail:
        """What `hybridcam inspect` says of it, and its deblurred results."""
        return viewer.detail(closed(controller, name))

    @routes.get("/{name}/overview")
    def overview(name: str) -> Overview:
        """When it begins and ends, and where in it things happen."""
        return viewer.overview(closed(controller, name))

    @routes.get("/{name}/timeline")
    def timeline(
        name: str,
        first: Annotated[int, Query(ge=0)] = 0,
        count: Annotated[int, Query(ge=1, le=MOST_TIMELINE_FRAMES)] = 25,
        at_ms: Time = None,
    ) -> dict[str, list[TimedFrame]]:
        """When each stream was exposed, during `count` slow frames from `first`, or those `count` that hold `at_ms`."""
        closed(controller, name)
        if at_ms is not None:
            first = viewer.slow_frame_at(name, at_ms) // count * count
        return viewer.timeline(name, range(first, first + count))

    @routes.get("/{name}/frames/{stream}/{index}.{kind}", **PICTURE)
    def frame(name: str, stream: CameraName, index: int, kind: PictureKind) -> Response:
        """A frame for the screen."""
        return picture_response(viewer.frame(closed(controller, name), stream, index), kind)

    @routes.get("/{name}/download", **gives("application/zip"))
    def download_session(name: str) -> Response:
        """The session's folder."""
        return download(archive.session(closed(controller, name)), name)

    @routes.get("/{name}/results/{number}/frames/{index}.{kind}", **PICTURE)
    def result_frame(name: str, number: int, index: int, kind: PictureKind, at_ms: Time = None) -> Response:
        """Slow frame `index`, deblurred, for the screen. If it was upsampled, the frame nearest to `at_ms`."""
        return picture_response(viewer.result_frame(name, number, index, at_ms), kind)

    @routes.get("/{name}/results/{number}/report.html", **gives("text/html"))
    def report(name: str, number: int) -> Response:
        path = archive.result(name, number) / REPORT_FILE
        if not (path.is_file() and archive.holds(path)):
            raise NotFoundError(f"result {number} of `{name}` has no report")
        return FileResponse(path, media_type="text/html", headers={"content-security-policy": REPORT_POLICY})

    @routes.get("/{name}/results/{number}/download", **gives("application/zip"))
    def download_result(name: str, number: int) -> Response:
        """The result's frame folder, with its report."""
        return download(archive.result(name, number), f"{name}-deblurred-{number}")

    return routes
