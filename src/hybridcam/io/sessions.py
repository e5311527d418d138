"""Sessions as recordings, and recordings as sessions."""

from pathlib import Path

from hybridcam.capture.camera import CameraInfo, RawFrame
from hybridcam.capture.pixels import pack
from hybridcam.capture.session.events import Closed
from hybridcam.capture.session.manifest import MANIFEST_FILE, Manifest, StreamDescription, create_session
from hybridcam.capture.session.reading import Session
from hybridcam.capture.session.writing import EventWriter, StreamWriter
from hybridcam.errors import HybridcamError
from hybridcam.io.limits import check_size
from hybridcam.io.recording import Recording, Track
from hybridcam.progress import OnProgress, Progress
from hybridcam.rigs.pixel_formats import find_pixel_format


def read_session(folder: Path) -> Recording:
    session, tracks = Session(folder), {}
    for name, stream in session.streams.items():
        if len(stream) and (first := stream.file.first):
            try:
                pixel_format = find_pixel_format(first.pixel_format).unpacked
            except ValueError as error:
                raise HybridcamError(f"{folder}: {name}: {error}") from None
            times = stream.timeline.starts_ns, stream.timeline.exposures_ns
            size, rolling_ms = (first.width, first.height), stream.description.rolling_shutter_ms
            check_size(folder, size)
            readout_ns = None if rolling_ms is None else round(rolling_ms * 1e6)
            tracks[name] = Track(*times, size, pixel_format, stream.description.meaning, stream.pixels, readout_ns)
    return Recording(
        folder.resolve().name,
        tracks,
        lambda: session.problems + session.doubts,
        files=(*folder.glob(MANIFEST_FILE), *sorted(folder.glob("*.mcap"))),
        calibration=session.manifest.calibration,
        started_utc=session.manifest.started_utc,
        notes=session.manifest.notes,
    )


def write_session(recording: Recording, folder: Path, on_progress: OnProgress) -> None:
    """Each frame's start is stored as its timestamp; the session has no schedule."""
    device = CameraInfo(model="imported")
    streams = {
        name: StreamDescription(
            device=device,
            meaning=track.meaning,
            rolling_shutter_ms=None if track.readout_ns is None else track.readout_ns / 1e6,
        )
        for name, track in recording.tracks.items()
    }
    manifest = Manifest(
        streams=streams,
        calibration=recording.calibration,
        started_host_ns=min(int(track.starts_ns[0]) for track in recording.tracks.values()),
    )
    create_session(folder, manifest)
    with EventWriter(folder, manifest) as log:
        for name, track in recording.tracks.items():
            with StreamWriter(folder, name, manifest) as writer:
                for index in range(len(track)):
                    on_progress(Progress(f"importing {name}", index / len(track)))
                    if frame := _as_arrived(track, index):
                        writer.add(frame)
        log.add([Closed()])


def _as_arrived(track: Track, index: int) -> RawFrame | None:
    pixels, start_ns = track.pixels(index), int(track.starts_ns[index])
    if pixels is None:
        return None
    return RawFrame(
        data=pack(pixels, track.pixel_format),
        width=track.size[0],
        height=track.size[1],
        row_bytes=track.pixel_format.row_bytes(track.size[0]),
        pixel_format=track.pixel_format.name,
        frame_id=index,
        ticks=start_ns,
        host_ns=start_ns,
        exposure_ns=int(track.exposures_ns[index]),
        exposure_source="imported",
    )
