"""Look into the sessions and results of an archive."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from hybridcam.api.inspecting import inspect
from hybridcam.capture.session.manifest import Meaning
from hybridcam.daemon.archive import Archive
from hybridcam.daemon.models import Result, SessionDetail, TimedFrame
from hybridcam.daemon.pictures import display, jpeg
from hybridcam.daemon.refusals import NotFoundError
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.frame_table import TABLE_FILE, read_table
from hybridcam.io.images import read_image
from hybridcam.io.recording import Recording, Track
from hybridcam.io.sessions import read_session
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS

LONGEST_SIDE = 4096
JPEG_QUALITY = 92
MOST_TIMED_FRAMES = 20_000  # of one stream in one answer

Stamp = tuple[tuple[int, int], ...]


class Viewer:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    @user_errors()
    def detail(self, name: str) -> SessionDetail:
        summary, results = inspect(self._archive.session(name)), []
        for number in self._archive.results(name):
            if frames := self._result_frames(name, number):
                results.append(Result(number=number, first_frame=min(frames), last_frame=max(frames)))
        return SessionDetail(name=name, summary=summary, results=results)

    def track(self, name: str, stream: str) -> Track:
        if track := self._recording(name).tracks.get(stream):
            return track
        raise NotFoundError(f"`{name}` has no {stream} frames")

    def timeline(self, name: str, first: int, count: int) -> dict[str, list[TimedFrame]]:
        """Every stream's frames from the start of slow frame `first` until that of the one `count` later."""
        slow = self._track_with(name, "hr", first)
        begin_ns = slow.starts_ns[first] if first else -np.inf
        end_ns = slow.starts_ns[first + count] if first + count < len(slow) else np.inf
        timed = {}
        for stream, track in self._recording(name).tracks.items():
            middles_ns = track.starts_ns + track.exposures_ns // 2
            timed[stream] = [
                TimedFrame(index=at, start_ms=track.starts_ns[at] / 1e6, exposure_ms=track.exposures_ns[at] / 1e6)
                for at in range(*np.searchsorted(middles_ns, [begin_ns, end_ns]))[:MOST_TIMED_FRAMES]
            ]
        return timed

    @user_errors()
    def frame(self, name: str, stream: str, index: int) -> bytes:
        track = self._track_with(name, stream, index)
        if (pixels := track.pixels(index)) is None:
            raise HybridcamError(f"{stream} frame {index} is damaged")
        gain = float(track.exposures_ns.max() / track.exposures_ns[index])  # as results are
        return jpeg(display(pixels, track.pixel_format, track.meaning, gain), LONGEST_SIDE, JPEG_QUALITY)

    @user_errors()
    def result_frame(self, name: str, number: int, index: int) -> bytes:
        """What the result made of slow frame `index`."""
        path = self._result_frames(name, number).get(index)
        if not (path and self._archive.holds(path)):
            raise NotFoundError(f"result {number} of `{name}` does not hold frame {index}")
        pixels, response = read_image(path), self.track(name, "hr").result_coding()[0]
        meaning = Meaning(raw=False, response=str(response))
        pixel_format = PIXEL_FORMATS[f"Mono{8 * pixels.itemsize}"]  # only its depth is used
        return jpeg(display(pixels, pixel_format, meaning), LONGEST_SIDE, JPEG_QUALITY)

    def _track_with(self, name: str, stream: str, index: int) -> Track:
        track = self.track(name, stream)
        if not 0 <= index < len(track):
            raise NotFoundError(f"`{name}` has {stream} frames 0 to {len(track) - 1}")
        return track

    @user_errors()
    def _recording(self, name: str) -> Recording:
        folder = self._archive.session(name)
        stamp = tuple((stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, sorted(folder.iterdir())))
        return _opened(folder, stamp)

    def _result_frames(self, name: str, number: int) -> dict[int, Path]:
        """By the slow frame during whose exposure each lies. A result whose table cannot be read has none."""
        table = self._archive.result(name, number) / TABLE_FILE
        if not self._archive.holds(table):
            return {}
        try:
            rows = [(row.start_ns, table.parent / row.file) for row in read_table(table)]
        except (OSError, HybridcamError):
            return {}
        starts_ns = self.track(name, "hr").starts_ns.astype(float)
        return {int(starts_ns.searchsorted(shown_ns, "right")) - 1: path for shown_ns, path in rows}


@lru_cache(2)
def _opened(folder: Path, stamp: Stamp) -> Recording:
    """Stepping through a session reads its index once. The stamp tells when its files have changed."""
    return read_session(folder)
