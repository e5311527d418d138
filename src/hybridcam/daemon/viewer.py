"""Look into the sessions and results of an archive."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from hybridcam.api.inspecting import SessionSummary, inspect
from hybridcam.capture.session.activity import activity_trace
from hybridcam.capture.session.manifest import Meaning
from hybridcam.capture.session.reading import Session
from hybridcam.daemon.archive import Archive
from hybridcam.daemon.models import Activity, Overview, SessionDetail, TimedFrame
from hybridcam.daemon.pictures import display
from hybridcam.daemon.refusals import NotFoundError
from hybridcam.daemon.results import ResultFrames, describe_result
from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.frame_table import TABLE_FILE
from hybridcam.io.images import read_image
from hybridcam.io.recording import Recording, Track
from hybridcam.io.sessions import read_session
from hybridcam.pipeline.resuming.provenance import stamp_of
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS

MOST_TIMED_FRAMES = 20_000  # of one stream in one answer
ACTIVITY_POINTS = 500


class Viewer:
    """Pictures are 8-bit sRGB, at the frames' own size."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    @user_errors()
    def detail(self, name: str) -> SessionDetail:
        summary, results = _summary(*self._stamped(name)), []
        for number, folder in self._archive.results(name).items():
            if "hr" in self._recording(name).tracks and (frames := self._result_frames(name, number)).files:
                results.append(describe_result(folder, frames))
        return SessionDetail(name=name, summary=summary, results=results)

    @user_errors()
    def overview(self, name: str) -> Overview:
        self.track(name, "hr")
        tracks = self._recording(name).tracks.values()
        return Overview(
            start_ms=min(track.starts_ns[0] for track in tracks) / 1e6,
            end_ms=max(track.starts_ns[-1] + track.exposures_ns[-1] for track in tracks) / 1e6,
            activity=_activity(*self._stamped(name)),
        )

    def track(self, name: str, stream: str) -> Track:
        if track := self._recording(name).tracks.get(stream):
            return track
        raise NotFoundError(f"`{name}` has no {stream} frames")

    def frames_during(self, name: str, stream: str, slow_frames: range) -> range:
        """A stream's frames from the start of the first of those slow frames until that of the one after them."""
        slow, track = self._track_with(name, "hr", slow_frames.start), self.track(name, stream)
        begin_ns = slow.starts_ns[slow_frames.start] if slow_frames.start else -np.inf
        end_ns = slow.starts_ns[slow_frames.stop] if slow_frames.stop < len(slow) else np.inf
        return range(*np.searchsorted(track.starts_ns + track.exposures_ns // 2, [begin_ns, end_ns]))

    def result_frames_during(self, name: str, number: int, slow_frames: range) -> range:
        return range(*self._result_frames(name, number).sources.searchsorted([slow_frames.start, slow_frames.stop]))

    def seconds_of(self, name: str, slow_frames: range) -> tuple[float, float | None]:
        """When they begin and end, from the session's first frame; the end is None if it is the session's."""
        first_ns = min(track.starts_ns[0] for track in self._recording(name).tracks.values())
        starts_s = (self.track(name, "hr").starts_ns - first_ns) / 1e9
        to_s = float(starts_s[slow_frames.stop]) if slow_frames.stop < len(starts_s) else None
        return float(starts_s[slow_frames.start]) if slow_frames.start else 0, to_s

    def slow_frame_at(self, name: str, time_ms: float) -> int:
        return max(int(np.searchsorted(self.track(name, "hr").starts_ns / 1e6, time_ms, "right")) - 1, 0)

    def timeline(self, name: str, slow_frames: range) -> dict[str, list[TimedFrame]]:
        self._track_with(name, "hr", slow_frames.start)
        return {
            stream: [
                TimedFrame(index=at, start_ms=track.starts_ns[at] / 1e6, exposure_ms=track.exposures_ns[at] / 1e6)
                for at in self.frames_during(name, stream, slow_frames)[:MOST_TIMED_FRAMES]
            ]
            for stream, track in self._recording(name).tracks.items()
        }

    @user_errors()
    def frame(self, name: str, stream: str, index: int) -> Array:
        track = self._track_with(name, stream, index)
        if (pixels := track.pixels(index)) is None:
            raise HybridcamError(f"{stream} frame {index} is damaged")
        gain = float(track.exposures_ns.max() / track.exposures_ns[index])  # as results are
        return display(pixels, track.pixel_format, track.meaning, gain)

    @user_errors()
    def result_frame(self, name: str, number: int, index: int, time_ms: float | None) -> Array:
        """What the result made of slow frame `index`: of several, the nearest to that time, or else to its middle."""
        slow = self._track_with(name, "hr", index)
        time_ns = slow.starts_ns[index] + slow.exposures_ns[index] / 2 if time_ms is None else time_ms * 1e6
        path = self._result_frames(name, number).nearest(index, time_ns)
        if not (path and self._archive.holds(path)):
            raise NotFoundError(f"result {number} of `{name}` does not hold frame {index}")
        return self.deblurred_picture(name, read_image(path))

    def deblurred_picture(self, name: str, pixels: Array) -> Array:
        meaning = Meaning(raw=False, response=str(self.track(name, "hr").result_coding()[0]))
        return display(pixels, PIXEL_FORMATS[f"Mono{8 * pixels.itemsize}"], meaning)  # only the format's depth is used

    def _track_with(self, name: str, stream: str, index: int) -> Track:
        track = self.track(name, stream)
        if not 0 <= index < len(track):
            raise NotFoundError(f"`{name}` has {stream} frames 0 to {len(track) - 1}")
        return track

    @user_errors()
    def _recording(self, name: str) -> Recording:
        return _opened(*self._stamped(name))

    def _stamped(self, name: str) -> tuple[Path, str]:
        """The stamp tells when a session's files have changed, so that stepping through one reads its index once."""
        folder = self._archive.session(name)
        return folder, stamp_of(sorted(folder.iterdir()))

    def _result_frames(self, name: str, number: int) -> ResultFrames:
        folder = self._archive.result(name, number)
        inside = self._archive.holds(folder / TABLE_FILE)
        return ResultFrames.of(folder / TABLE_FILE if inside else None, self.track(name, "hr"))


@lru_cache(2)
def _opened(folder: Path, stamp: str) -> Recording:
    return read_session(folder)


@lru_cache(16)
def _summary(folder: Path, stamp: str) -> SessionSummary:
    return inspect(folder)


@lru_cache(16)
def _activity(folder: Path, stamp: str) -> list[Activity]:
    streams = {name: stream for name, stream in Session(folder).streams.items() if len(stream)}
    times_s, levels = activity_trace(streams.get("lr") or streams["hr"], ACTIVITY_POINTS)
    points = zip(times_s, levels, strict=True)
    return [Activity(time_ms=round(at * 1e3, 3), level=round(level, 1)) for at, level in points if np.isfinite(level)]
