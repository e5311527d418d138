"""Run the daemon: the rig on this thread, the web server and the jobs on others."""

import asyncio
import math
import os
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from hybridcam.capture.recorder.usable_rig import load_usable_rig
from hybridcam.daemon.app import build_app
from hybridcam.daemon.archive import Archive
from hybridcam.daemon.guard import Access
from hybridcam.daemon.job_queue import JobQueue
from hybridcam.daemon.jobs import Jobs
from hybridcam.daemon.lock import claiming
from hybridcam.daemon.notices import Notices
from hybridcam.daemon.quick_look import QuickLook
from hybridcam.daemon.rig_controller import RigController
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.staging import check_free
from hybridcam.rigs.loading import find_rig

SHUTDOWN_GRACE_S = 2  # for answers under way; a stalled reader would otherwise keep the daemon alive


@user_errors()
def serve(
    rig: str,
    sessions: Path,
    *,
    host: str,
    port: int,
    token: str | None,
    allowed_hosts: Sequence[str],
    buffer_s: float,
    stopping: threading.Event,
    log: Callable[[str], None],
) -> None:
    """Until `stopping` is set."""
    if not 0 <= buffer_s < math.inf:
        raise HybridcamError(f"--buffer-seconds must be 0 or more, not {buffer_s:g}")
    access, settings = Access.of(host, token, allowed_hosts), load_usable_rig(rig)
    with claiming(find_rig(rig)) as announce, _listening(host, port) as listener:
        archive, notices = _open_archive(sessions), Notices(log)
        controller = RigController(settings, archive, notices, buffer_s, stopping)
        with (
            Jobs(archive, JobQueue(notices, lambda: controller.strained)) as jobs,
            closing(QuickLook(lambda: controller.strained, stopping)) as quick,
            _answering(build_app(controller, archive, jobs, quick, notices, access, stopping), listener),
        ):
            url = _url(listener)
            announce(url)
            log(f"serving {settings.name} at {url} with sessions in {sessions}; Ctrl-C stops")
            try:
                controller.run()
            finally:
                stopping.set()
                controller.refuse_waiting_requests()


def _open_archive(folder: Path) -> Archive:
    check_free(folder / os.urandom(8).hex())  # as any new session in it would be
    if folder.exists() and not folder.is_dir():
        raise HybridcamError(f"{folder} is a file: --sessions needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise HybridcamError(f"{folder} cannot be written to: choose another with --sessions")
    return Archive(folder)


def _listening(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).split(" (while")[0]
        raise HybridcamError(f"cannot listen on {host} port {port}: {cause}; see --host and --port") from None


def _url(listener: socket.socket) -> str:
    address, port = listener.getsockname()[:2]
    host = socket.gethostname() if address in ("0.0.0.0", "::") else f"[{address}]" if ":" in address else address
    return f"http://{host}:{port}"


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        asyncio.get_running_loop().call_later(SHUTDOWN_GRACE_S, self._cut_off_readers)
        await super().shutdown(sockets)

    def _cut_off_readers(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()


@contextmanager
def _answering(app: ASGIApp, listener: socket.socket) -> Iterator[None]:
    # Connections inherit this; without it each small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        app,
        http="h11",  # which limits the size of headers
        ws="none",
        lifespan="off",
        proxy_headers=False,
        log_level="error",
        timeout_graceful_shutdown=5 * SHUTDOWN_GRACE_S,
    )
    server = _Server(config)
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
