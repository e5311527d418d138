"""Deblur one window of frames into a folder, with a record that shows whether it needs doing again."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hybridcam.capture.session.durability import write_durably
from hybridcam.deblurring.frames import ObjectTrack, SharpFrame
from hybridcam.deblurring.restore.spans import common
from hybridcam.deblurring.threads import alongside, parallel_stream
from hybridcam.io.frame_folder import frame_file
from hybridcam.io.images import encode_image
from hybridcam.pipeline.report.page import Findings, Report, Truth
from hybridcam.pipeline.request import Request
from hybridcam.pipeline.results import encoded_extras
from hybridcam.pipeline.resuming.provenance import Provenance, as_json
from hybridcam.pipeline.resuming.reads import Digests, FrameName, WatchedRecording

FEWEST_FRAMES = 6  # in a window, so that its set-up costs little beside its solve
RECORDS_FOLDER = "windows"
STREAM = "sharp"


class SavedFrame(BaseModel):
    number: int
    source: int
    time_s: float
    tracks: list[ObjectTrack] = []


class WindowRecord(BaseModel):
    """Written after the window's files."""

    recipe: str
    stamp: str
    bits: int
    read: list[FrameName]
    unreadable: list[FrameName]
    pixels_digest: str
    frames: list[SavedFrame]
    file_sizes: dict[str, int]
    findings: Findings


class Windows:
    """A request's windows, stored in a folder with the layout of a result. Any number of processes may fill it."""

    def __init__(self, request: Request, folder: Path, for_clip: bool = False) -> None:
        self.request, self.folder, self.provenance = request, folder, Provenance.of(request)
        self.curve, bits = request.recording.tracks["hr"].result_coding(request.response)
        self.bits = 16 if for_clip else bits  # so that a clip's values are rounded only by its encoder
        self._shared_work: list[tuple[Any, Digests]] = []

    @cached_property
    def ranges(self) -> list[range]:
        """Each is a whole number of the method's spans, so the results are those of one unbroken run."""
        spans, wanted = self.request.method.spans, self.request.job.wanted
        count = len(self.request.recording.tracks["hr"])
        firsts = [0]
        for span in spans(count) if spans else ():
            if span.own.start - firsts[-1] >= FEWEST_FRAMES:
                firsts.append(span.own.start)
        return [frames for ends in pairwise([*firsts, count]) if (frames := common(range(*ends), wanted))]

    def record(self, frames: range, folder: Path | None = None) -> WindowRecord | None:
        """If the window was made by this recipe, and its files are all there."""
        folder = folder or self.folder
        record = read_record(folder / record_file(frames))
        if record is None or (record.recipe, record.bits) != (self.provenance.recipe, self.bits):
            return None
        sizes = ((folder / name, size) for name, size in record.file_sizes.items())
        return record if all(path.is_file() and path.stat().st_size == size for path, size in sizes) else None

    def is_current(self, frames: range, folder: Path | None = None) -> bool:
        """As far as can be told without reading the input."""
        record = self.record(frames, folder)
        return record is not None and record.stamp == self.provenance.stamp

    def complete(
        self, frames: range, advance: Callable[[float], None] = lambda _: None, truth: Truth | None = None
    ) -> bool:
        """Bring a window up to date. Returns whether that took solving it."""
        record = self.record(frames)
        if record and self._pixels_unchanged(record):
            self._write(record_file(frames), as_json(record.model_copy(update={"stamp": self.provenance.stamp})))
            return False
        self._write(record_file(frames), as_json(self._solve(frames, advance, truth)))
        return True

    def _pixels_unchanged(self, record: WindowRecord) -> bool:
        watched = WatchedRecording(self.request.recording)
        for name in record.read:
            watched.pixels(*name)
        return watched.digest == record.pixels_digest

    def _solve(self, frames: range, advance: Callable[[float], None], truth: Truth | None) -> WindowRecord:
        watched = WatchedRecording(self.request.recording)
        request = replace(self.request, recording=watched.recording)
        report, saved, sizes = Report(request, truth), [], {}

        def encoded(sharp: SharpFrame) -> tuple[SharpFrame, bytes]:
            return sharp, encode_image(self.curve.encode(sharp.light, self.bits), ".png")

        def save(result: tuple[SharpFrame, bytes]) -> None:
            sharp, picture = result
            report.add(sharp)
            for folder, suffix, data in ((STREAM, ".png", picture), *encoded_extras(sharp, request.job.save)):
                name = frame_file(folder, sharp.file_number, suffix)
                self._write(name, data)
                sizes[name] = len(data)
            saved.append(
                SavedFrame(number=sharp.file_number, source=sharp.source, time_s=sharp.time_s, tracks=sharp.tracks)
            )

        job = replace(request.job, wanted=frames, on_progress=advance, once=partial(watched.once, self._shared_work))
        alongside(save, parallel_stream(encoded, replace(request, job=job).results()))
        return WindowRecord(
            recipe=self.provenance.recipe,
            stamp=self.provenance.stamp,
            bits=self.bits,
            read=watched.read,
            unreadable=watched.unreadable,
            pixels_digest=watched.digest,
            frames=saved,
            file_sizes=sizes,
            findings=report.findings,
        )

    def _write(self, name: str, data: bytes) -> None:
        (self.folder / name).parent.mkdir(exist_ok=True)
        write_durably(self.folder / name, data)


def record_file(frames: range) -> str:
    return f"{RECORDS_FOLDER}/{frames.start:06}-{frames.stop:06}.json"


def read_record(path: Path) -> WindowRecord | None:
    try:
        record = WindowRecord.model_validate(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return None
    stays_inside = all(not Path(name).anchor and ".." not in Path(name).parts for name in record.file_sizes)
    return record if stays_inside else None


def files_of_window(path: Path) -> list[str]:
    """Those that a record lists, even if the version that wrote it described the rest in another way."""
    try:
        return list(json.loads(path.read_bytes())["file_sizes"])
    except (OSError, ValueError, LookupError, TypeError):
        return []


def files_in(folder: Path) -> Iterator[str]:
    """Named as records name them."""
    return (path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())
