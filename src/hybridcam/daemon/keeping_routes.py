"""The HTTP routes that rename, annotate, delete and restore sessions."""

from fastapi import APIRouter

from hybridcam.capture.session.manifest import write_notes
from hybridcam.daemon.archive import Archive
from hybridcam.daemon.catalogue import session_entry
from hybridcam.daemon.job_queue import JobQueue
from hybridcam.daemon.models import SessionEntry, TrashEntry
from hybridcam.daemon.notices import Notices
from hybridcam.daemon.requests import RestoreRequest, SessionChanges
from hybridcam.daemon.rig_controller import RigController
from hybridcam.daemon.session_routes import closed
from hybridcam.daemon.trash import Trash
from hybridcam.errors import user_errors


def keeping_routes(controller: RigController, archive: Archive, queue: JobQueue, notices: Notices) -> APIRouter:
    routes, trash = APIRouter(), Trash(archive)

    @routes.patch("/sessions/{name}")
    def change_session(name: str, changes: SessionChanges) -> SessionEntry:
        """Rename it, with its results, or replace its notes."""
        with archive.lock, user_errors():
            archive.session(closed(controller, name))
            if changes.name is not None and changes.name.strip() != name:
                queue.check_unused(name)
                old_name, name = name, archive.move(name, archive, closed(controller, changes.name.strip()))
                notices.add("session_changed", f"renamed {old_name} to {name}", name)
            if changes.notes is not None:
                write_notes(archive.session(name), changes.notes)
            return session_entry(archive.session(name))

    @routes.delete("/sessions/{name}")
    def delete_session(name: str) -> TrashEntry:
        """Move it and its results to the trash."""
        with archive.lock, user_errors():
            archive.session(closed(controller, name))
            queue.check_unused(name)
            entry = trash.add(name)
        notices.add("session_changed", f"moved {name} to the trash", name)
        return entry

    @routes.get("/trash")
    def deleted_sessions() -> list[TrashEntry]:
        """The last deleted first. They stay, and take their room on the disk, until they are erased."""
        return trash.entries()

    @routes.post("/trash/{id}/restore")
    def restore(id: int, request: RestoreRequest | None = None) -> SessionEntry:
        with user_errors():
            name = trash.restore(id, request.name if request else None)
        notices.add("session_changed", f"restored {name}", name)
        return session_entry(archive.session(name))

    @routes.delete("/trash/{id}")
    def erase(id: int) -> TrashEntry:
        """For good."""
        with user_errors():
            entry = trash.erase(id)
        notices.add("session_changed", f"erased {entry.name}", entry.name)
        return entry

    return routes
