"""Put the routes, the console and the guard together."""

import mimetypes
import threading
from importlib.metadata import version

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import ASGIApp

from hybridcam.daemon.archive import Archive
from hybridcam.daemon.guard import CONSOLE, Access, Guard
from hybridcam.daemon.job_routes import job_routes
from hybridcam.daemon.jobs import Jobs
from hybridcam.daemon.keeping_routes import keeping_routes
from hybridcam.daemon.notices import Notices
from hybridcam.daemon.plan_routes import plan_routes
from hybridcam.daemon.quick_look import QuickLook
from hybridcam.daemon.refusals import refusal, status_of
from hybridcam.daemon.rig_controller import RigController
from hybridcam.daemon.rig_routes import rig_routes
from hybridcam.daemon.session_routes import session_routes
from hybridcam.daemon.viewer import Viewer
from hybridcam.errors import HybridcamError


def build_app(
    controller: RigController,
    archive: Archive,
    jobs: Jobs,
    quick: QuickLook,
    notices: Notices,
    access: Access,
    stopping: threading.Event,
) -> ASGIApp:
    # FastAPI's pages of documentation would load their scripts from the internet.
    app = FastAPI(title="hybridcam", version=version("hybridcam"), docs_url=None, redoc_url=None)
    viewer = Viewer(archive)
    app.include_router(rig_routes(controller, viewer, jobs.queue, notices, stopping), prefix="/api")
    app.include_router(session_routes(controller, archive, viewer), prefix="/api")
    app.include_router(keeping_routes(controller, archive, jobs.queue, notices), prefix="/api")
    app.include_router(job_routes(controller, archive, viewer, jobs, quick), prefix="/api")
    app.include_router(plan_routes(controller), prefix="/api")
    mimetypes.add_type("text/javascript", ".js")  # Windows's registry may call it plain text, which browsers refuse
    app.mount("/console", StaticFiles(directory=CONSOLE))

    @app.get("/", include_in_schema=False)
    async def console() -> Response:
        return FileResponse(CONSOLE / "index.html")

    @app.exception_handler(HybridcamError)
    async def refuse(_: Request, error: HybridcamError) -> Response:
        return refusal(status_of(error), str(error))

    @app.exception_handler(OSError)
    async def report_disk(_: Request, error: OSError) -> Response:
        return refusal(409, f"the sessions folder cannot be read: {error.strerror}")

    @app.exception_handler(RequestValidationError)
    async def explain(_: Request, error: RequestValidationError) -> Response:
        mistake = error.errors()[0]
        where = ".".join(key[:60] for key in mistake["loc"][1:] if isinstance(key, str))
        if not where:
            return refusal(422, "the body must be a JSON object, sent with `Content-Type: application/json`")
        return refusal(422, f"{where}: {'unknown key' if mistake['type'] == 'extra_forbidden' else mistake['msg']}")

    return Guard(app, access)
