"""Tell what kind of input some paths are, by their content, and read them."""

import re
from collections.abc import Callable
from pathlib import Path

from hybridcam.capture.session.manifest import MANIFEST_FILE, is_session
from hybridcam.errors import HybridcamError
from hybridcam.io.frame_folder import read_frame_folder
from hybridcam.io.frame_table import TABLE_FILE, find_table
from hybridcam.io.images import READ_SUFFIXES, bitmaps, is_image
from hybridcam.io.images.reading import head_of
from hybridcam.io.photos import images_in, read_image_folder, read_photos
from hybridcam.io.recording import Recording
from hybridcam.io.stacks import stack_reader

BARE_JPEG_SUFFIXES = (".mjpg", ".mjpeg")  # such a clip begins as one JPEG image does
# MP4, Matroska, AVI, MPEG's elementary streams and its transport streams: worth asking FFmpeg about, in a search.
_CLIP_SIGNATURE = re.compile(
    rb"....(ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|RIFF....AVI |\0{2,3}\x01|(....)?G[@`]", re.DOTALL
)


def open_recording(paths: list[Path]) -> Recording:
    """A session, a frame folder, a folder of images, a stack or a clip; or any number of photos."""
    if not paths:
        raise HybridcamError("give a session, a frame folder, a clip, a stack or some photos")
    for path in paths:
        if not path.exists():
            raise HybridcamError(f"{path} does not exist")
        if len(paths) > 1 and (path.is_dir() or _reader_of(path)):
            raise HybridcamError(
                f"{path} is a whole recording or no image, so it must be the only input: "
                "a second camera's clip goes after --fast-clip"
            )
    path = whole_of(paths[0])
    if path.is_dir():
        return _open_folder(path)
    reader = _reader_of(path)
    return reader(path) if reader else read_photos(paths)


def whole_of(path: Path) -> Path:
    """The folder, if the path is that of its manifest or its table."""
    return path.parent if path.name.lower() in (MANIFEST_FILE, TABLE_FILE) else path


def is_recording_file(path: Path) -> bool:
    """Whether its content is that of a stack or a clip, whatever its name."""
    return stack_reader(path) is not None or (
        bool(_CLIP_SIGNATURE.match(head_of(path))) and not is_image(path) and _is_clip(path)
    )


def _reader_of(path: Path) -> Callable[[Path], Recording] | None:
    """None for a still image, and for a file that is named as one but is too damaged to tell."""
    if not path.is_file():
        raise HybridcamError(f"{path} is not a file or a folder")
    if reader := stack_reader(path):
        return reader
    head = head_of(path)
    if path.suffix.lower() in BARE_JPEG_SUFFIXES or (head.startswith(b"\x89PNG") and bitmaps.is_animated(path)):
        return _read_clip
    return None if is_image(path) or (path.suffix.lower() in READ_SUFFIXES and not _is_clip(path)) else _read_clip


def _is_clip(path: Path) -> bool:
    from hybridcam.io.clips.decoding import holds_video

    return holds_video(path)


def _read_clip(path: Path) -> Recording:
    from hybridcam.io.clips.reading import read_clip

    return read_clip(path)


def _open_folder(folder: Path) -> Recording:
    if is_session(folder):
        from hybridcam.io.sessions import read_session

        return read_session(folder)
    if find_table(folder):
        return read_frame_folder(folder)
    if images := images_in(folder):
        return read_image_folder(folder, images)
    raise HybridcamError(f"{folder} holds no {MANIFEST_FILE}, no {TABLE_FILE} and no images")
