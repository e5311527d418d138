"""Tell what kind of input some paths are, and read them."""

import re
from dataclasses import replace
from pathlib import Path

from hybridcam.capture.session.manifest import MANIFEST_FILE
from hybridcam.errors import HybridcamError
from hybridcam.io.frame_folder import read_frame_folder
from hybridcam.io.frame_table import TABLE_FILE
from hybridcam.io.recording import Recording

CLIP_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".avi", ".webm")
MOST_PHOTOS_IN_A_FOLDER = 5  # more are the frames of a clip


def is_clip(path: Path) -> bool:
    return path.suffix.lower() in CLIP_SUFFIXES


def open_recording(paths: list[Path]) -> Recording:
    if not paths:
        raise HybridcamError("give a session, a frame folder, a clip or some photos")
    for path in paths:
        if not path.exists():
            raise HybridcamError(f"{path} does not exist")
        if len(paths) > 1 and (path.is_dir() or is_clip(path)):
            raise HybridcamError(f"{path} is a whole recording, so it must be the only input")
    path = paths[0].parent if paths[0].name in (MANIFEST_FILE, TABLE_FILE) else paths[0]
    if path.is_dir():
        return _open_folder(path)
    if is_clip(path):
        from hybridcam.io.clips import read_clip

        return read_clip(path)
    from hybridcam.io.photos import read_photos

    return read_photos(paths)


def _open_folder(folder: Path) -> Recording:
    if (folder / MANIFEST_FILE).is_file():
        from hybridcam.io.sessions import read_session

        return read_session(folder)
    if (folder / TABLE_FILE).is_file():
        return read_frame_folder(folder)
    from hybridcam.io.photos import PHOTO_SUFFIXES, read_photos

    files = [path for path in folder.iterdir() if path.suffix.lower() in PHOTO_SUFFIXES and path.name[0] != "."]
    if not files:
        raise HybridcamError(f"{folder} holds no {MANIFEST_FILE}, no {TABLE_FILE} and no images")
    files.sort(key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name.lower()))
    photos = replace(read_photos(files), name=folder.resolve().name)
    return photos if len(files) <= MOST_PHOTOS_IN_A_FOLDER else replace(photos, kind="sequence")
