"""Sessions to frame folders, and back."""

from os import PathLike
from pathlib import Path

from hybridcam.errors import user_errors
from hybridcam.io.frame_folder import read_frame_folder, writing_frame_folder
from hybridcam.io.sessions import read_session, write_session
from hybridcam.io.staging import staged
from hybridcam.progress import OnProgress, Progress, ignore


@user_errors()
def export_frames(
    session: str | PathLike[str], folder: str | PathLike[str], *, on_progress: OnProgress = ignore
) -> list[str]:
    """Save every whole frame of a session, with its values unchanged. Returns warnings about what is missing."""
    recording = read_session(Path(session))
    with staged(Path(folder)) as draft:
        draft.mkdir()
        with writing_frame_folder(draft, sensor_columns=True, calibration=recording.calibration) as writer:
            for name, track in recording.tracks.items():
                saved = 0
                for index in range(len(track)):
                    on_progress(Progress(f"exporting {name}", index / len(track)))
                    if (pixels := track.pixels(index)) is not None:
                        times_ns = int(track.starts_ns[index]), int(track.exposures_ns[index])
                        writer.add(name, saved, pixels, times_ns, track.meaning, track.pixel_format.name)
                        saved += 1
    return recording.problems()


@user_errors()
def import_frames(
    folder: str | PathLike[str], session: str | PathLike[str], *, on_progress: OnProgress = ignore
) -> None:
    """Pack a frame folder into a new session, with its values and times unchanged."""
    recording = read_frame_folder(Path(folder))
    with staged(Path(session)) as draft:
        write_session(recording, draft, on_progress)
