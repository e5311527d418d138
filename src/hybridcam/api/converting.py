"""A recording in another form: a frame folder, a stack, a clip or a session."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.depth import with_true_depth
from hybridcam.io.frame_folder import read_frame_folder, write_frame_folder
from hybridcam.io.images import saved_bits
from hybridcam.io.opening import open_recording, whole_of
from hybridcam.io.photos import save_picture
from hybridcam.io.recording import Recording, Track
from hybridcam.io.sessions import write_session
from hybridcam.io.stacks.tiff_writing import STACK_SUFFIXES, write_stack
from hybridcam.io.staging import staged
from hybridcam.pipeline.request import wanted_frames
from hybridcam.pipeline.results import check_form, is_clip, is_folder
from hybridcam.progress import OnProgress, Progress, ignore

PLAYING_RATES_FPS = (0.01, 1000)


@user_errors()
def export_frames(
    session: str | PathLike[str],
    folder: str | PathLike[str],
    *,
    stream: str | None = None,
    frames: slice | int | None = None,
    fps: float | None = None,
    bits: int | None = None,
    on_progress: OnProgress = ignore,
) -> list[str]:
    """Save every whole frame of a recording in another form.

    Args:
        session: A session, a result, or anything else that `deblur` reads.
        folder: The new output. A frame folder or a .tif stack holds the values and times unchanged. A clip (.mp4, .mov,
            .mkv, .avi) or one picture (.png, .jpg, .bmp) holds raw frames developed to sRGB.
        stream: "hr", "lr" or "sharp". By default a folder gets all that there are, and a file the first.
        frames: An index or a slice of that stream's frames. A folder gets the other stream's of the same time too.
        fps: A clip plays at this rate, without sound. By default it plays in real time.
        bits: 10, 12 or 16: how many bits of a 16-bit file are in use, which sets white in a JPEG or a lossy clip.
        on_progress: Called with each `Progress`. An exception that it raises cancels the work.

    Returns:
        Warnings about what is missing.

    Raises:
        HybridcamError: If the input cannot be read, or the output exists.
    """
    output, recording = Path(folder), open_recording([Path(session)])
    if fps is not None and not (is_clip(output) and PLAYING_RATES_FPS[0] <= fps <= PLAYING_RATES_FPS[1]):
        raise HybridcamError("--fps is the rate at which a clip plays, from {:g} to {:g}".format(*PLAYING_RATES_FPS))
    name = next(iter(recording.tracks), "hr") if stream is None else stream.lower()
    everything = is_folder(output) and stream is None and frames is None  # which may be nothing, of a damaged session
    if name not in recording.tracks and not everything:
        held = " and ".join(recording.tracks) or "no frames"
        raise HybridcamError(
            "; ".join([f"{recording.name} has no stream `{name}`: it has {held}", *recording.problems()])
        )
    wanted = range(0) if everything else wanted_frames(frames, recording.tracks[name])
    check_form(output, len(wanted))
    if stream is not None or not is_folder(output):
        recording = replace(recording, tracks={name: recording.tracks[name]}, calibration=None)
    with staged(output) as draft:
        if is_folder(output) or output.suffix.lower() in STACK_SUFFIXES:
            part = _reporting(recording if frames is None else _during(recording, name, wanted), on_progress)
            saved = write_frame_folder(draft, part) if is_folder(output) else write_stack(draft, part, name)
        else:
            recording = with_true_depth(recording, bits)
            saved, recording = _write_developed(draft, recording, name, wanted, fps, on_progress)
        if not (saved or everything):
            raise HybridcamError("; ".join(["none of the wanted frames can be read", *recording.problems()]))
    untimed = recording.kind in ("photos", "sequence") and (is_folder(output) or is_clip(output)) and not fps
    return recording.problems() + [f"{recording.name} states no times, so its frames are spaced evenly"] * untimed


@user_errors()
def import_frames(
    folder: str | PathLike[str], session: str | PathLike[str], *, on_progress: OnProgress = ignore
) -> None:
    """Pack a frame folder into a new session, with its values and times unchanged.

    Args:
        folder: Images, and a `frames.csv` that gives each one's stream, start and exposure.
        session: The new session's folder.
        on_progress: Called with each `Progress`. An exception that it raises cancels the work.

    Raises:
        HybridcamError: At the table's first bad row or image, which it names. Nothing is left behind.
    """
    recording = read_frame_folder(whole_of(Path(folder)))
    if "sharp" in recording.tracks:
        raise HybridcamError(f"`sharp` is not an input stream: {folder} is already a result")
    if recording.kind != "timed":
        raise HybridcamError(f"a session needs each frame's exposure, which {folder} does not state")
    if recording.unit_doubt:
        on_progress(Progress(f"warning: {recording.unit_doubt}", notice=True))
    with staged(Path(session)) as draft:
        write_session(recording, draft, on_progress)


def _during(recording: Recording, name: str, wanted: range) -> Recording:
    """The wanted frames of one stream, and those of any other that were exposed meanwhile."""
    chosen = recording.tracks[name].part(wanted)
    start_ns, end_ns = chosen.starts_ns[0], chosen.starts_ns[-1] + chosen.exposures_ns[-1]
    tracks = {}
    for other, track in recording.tracks.items():
        overlapping = np.flatnonzero((track.starts_ns < end_ns) & (track.starts_ns + track.exposures_ns > start_ns))
        tracks[other] = chosen if other == name else track.part(overlapping.tolist())
    return replace(recording, tracks={other: track for other, track in tracks.items() if len(track)})


def _reporting(recording: Recording, on_progress: OnProgress) -> Recording:
    def pixels(name: str, track: Track, index: int) -> Array | None:
        on_progress(Progress(f"exporting {name}", index / len(track)))
        return track.pixels(index)

    return recording.with_tracks(**{n: replace(t, pixels=partial(pixels, n, t)) for n, t in recording.tracks.items()})


def _write_developed(
    path: Path, recording: Recording, name: str, wanted: range, fps: float | None, on_progress: OnProgress
) -> tuple[int, Recording]:
    """As a clip or a picture. Returns how many frames were saved, and the recording with the writer's warnings."""
    from hybridcam.io.clips.encoding import ClipFrame, ClipWriter

    track = recording.tracks[name]
    stream = track.stream(equalise=False)

    def developed() -> Iterator[ClipFrame]:
        for place, index in enumerate(wanted):
            on_progress(Progress(f"exporting {name}", place / len(wanted)))
            if frame := stream.load(index):
                yield ClipFrame(frame.light, place / fps if fps else frame.middle_s, index)

    if is_clip(path):
        writer = ClipWriter(path.suffix, track, None, fps and 1 / fps, with_sound=not fps)
        return writer.write(path, developed()), recording.with_problems(*writer.warnings)
    curve, bits = track.result_coding()
    for frame in developed():
        save_picture(path, curve.encode(frame.light, saved_bits(path.suffix, bits)), recording, None)
    return int(path.exists()), recording
