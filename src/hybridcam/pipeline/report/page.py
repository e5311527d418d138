"""Gather what a report shows while the frames go by, and write the page."""

import base64
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Box, SharpFrame
from hybridcam.deblurring.sensor.response import LINEAR, SRGB
from hybridcam.errors import HybridcamError
from hybridcam.io.images import encode_image
from hybridcam.pipeline.report.rendering import render
from hybridcam.pipeline.report.timing import timing_chart
from hybridcam.pipeline.request import Request

REPORT_FILE = "report.html"
MOST_FRAMES_SHOWN = 8
WIDEST_PICTURE = 1600
WIDEST_EXTRA = 700
MOST_FRAMES_NAMED = 8

Truth = Callable[[float], Array]  # the sharp scene at a time, which only the demo knows


@dataclass(frozen=True)
class Shown:
    """One frame on the page."""

    number: int
    time_ms: float
    before: str  # data URLs
    after: str
    kernels: list[str]  # the points of SVG polylines
    longest_blur_px: float
    psnr_db: tuple[float, float] | None
    notes: list[str]
    extras: dict[str, str]
    misfit: float | None = None


@dataclass
class Findings:
    """What some frames add to the page."""

    frames: int = 0
    noted: dict[str, list[int]] = field(default_factory=dict)  # the input frames that each note is about
    shown: list[Shown] = field(default_factory=list)
    rig: list[str] = field(default_factory=list)
    misfits: dict[int, float] = field(default_factory=dict)  # by input frame


class Report:
    """Keeps a few frames from across the job, so that its size does not grow with the recording."""

    def __init__(self, request: Request, truth: Truth | None = None) -> None:
        self.findings = Findings()
        self._request, self._recording, self._truth = request, request.recording, truth
        slow = request.recording.tracks["hr"]
        self._recorded, self._box = slow.stream(request.response), request.job.region or Box(0, 0, *slow.size)
        self._to_show = {request.job.wanted[place] for place in _spread(len(request.job.wanted))}

    def add(self, sharp: SharpFrame) -> None:
        self.findings.frames += 1
        self._add_rig(sharp.rig)
        if sharp.misfit is not None:
            self.findings.misfits[sharp.source] = round(sharp.misfit, 2)
        for note in sharp.notes:
            if (frames := self.findings.noted.setdefault(note, []))[-1:] != [sharp.source]:
                frames.append(sharp.source)
        if sharp.source in self._to_show and (recorded := self._recorded.load(sharp.source)):
            self._to_show.remove(sharp.source)
            self.findings.shown.append(self._show(sharp, self._box.cut(recorded.light)))

    def extend(self, later: Findings) -> None:
        """With what another report of the same request found."""
        self.findings.frames += later.frames
        self.findings.shown += later.shown
        self.findings.misfits |= later.misfits
        self._add_rig(later.rig)
        for note, frames in later.noted.items():
            self.findings.noted.setdefault(note, []).extend(frames)

    def require_frames(self) -> None:
        if not self.findings.frames:
            raise HybridcamError("; ".join(["none of the wanted frames can be read", *self._recording.problems()]))

    def warnings(self) -> list[str]:
        noted = [f"{_name_frames(frames)}: {note}" for note, frames in self.findings.noted.items()]
        return self._recording.problems() + noted

    def mean_psnr_db(self) -> tuple[float, float]:
        """Before and after, over the frames shown. Only for a report that knows the truth."""
        before, after = np.mean([shown.psnr_db for shown in self.findings.shown if shown.psnr_db], 0)
        return float(before), float(after)

    def save(self, path: Path) -> None:
        request, shown = self._request, self.findings.shown
        calibrates = "calibration" in request.method.options
        page = render(
            "report.html",
            name=self._recording.name,
            notes=self._recording.notes,
            rig=self.findings.rig,
            misfits=sorted(self.findings.misfits.values()),
            settings={
                **(
                    {"Recorded": f"{started:%Y-%m-%d %H:%M:%S} UTC"} if (started := self._recording.started_utc) else {}
                ),
                "Method": request.method.name,
                "Quality": request.options.quality,
                "Frames": self.findings.frames,
                **({"Calibration": "given"} if self._recording.calibration and calibrates else {}),
            },
            psnr_db=self.mean_psnr_db() if self._truth else None,
            warnings=self.warnings(),
            frames=[shown[place] for place in _spread(len(shown))],
            box=self._box,
            tracks=self._recording.tracks,
            timing=timing_chart(self._recording, request.job.wanted) if self._recording.kind == "timed" else None,
        )
        path.write_bytes(page)

    def _add_rig(self, findings: list[str]) -> None:
        """A finding that differs from an earlier one only in its figures is not repeated."""
        kinds = {_without_figures(each) for each in self.findings.rig}
        self.findings.rig += [each for each in findings if _without_figures(each) not in kinds]

    def _show(self, sharp: SharpFrame, recorded: Array) -> Shown:
        before, after = SRGB.encode(recorded, 8), SRGB.encode(sharp.light, 8)
        psnr_db = None
        if self._truth:
            truth = SRGB.encode(self._box.cut(self._truth(sharp.time_s)), 8)
            psnr_db = cv2.PSNR(before, truth), cv2.PSNR(after, truth)
        kernels = [" ".join(f"{x + 0.5:.1f},{y + 0.5:.1f}" for x, y in path) for path in sharp.paths]
        longest = float(np.linalg.norm(np.diff(sharp.paths, axis=1), axis=2).sum(1).max(initial=0))
        pictures = {name: array for name, array in sharp.extras.items() if array.ndim == 2 or array.shape[2] in (1, 3)}
        extras = {name: _data_url(_as_bytes(array), WIDEST_EXTRA) for name, array in pictures.items()}
        return Shown(
            sharp.source,
            sharp.time_s * 1e3,
            _data_url(before),
            _data_url(after),
            kernels,
            longest,
            psnr_db,
            list(sharp.notes),
            extras,
            sharp.misfit,
        )


def _without_figures(text: str) -> str:
    return re.sub(r"[\d.]+", "", text)


def _spread(count: int) -> list[int]:
    """Which of that many frames to show."""
    return [round(place) for place in np.linspace(0, count - 1, min(count, MOST_FRAMES_SHOWN))]


def _as_bytes(array: Array) -> Array:
    return LINEAR.encode(array / np.iinfo(array.dtype).max if np.issubdtype(array.dtype, np.integer) else array, 8)


def _data_url(pixels: Array, widest: int = WIDEST_PICTURE) -> str:
    scale = widest / max(pixels.shape[:2])
    if scale < 1:
        pixels = cv2.resize(pixels, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return "data:image/jpeg;base64," + base64.b64encode(encode_image(pixels, ".jpg", 92)).decode()


def _name_frames(frames: list[int]) -> str:
    named = ", ".join(map(str, frames[:MOST_FRAMES_NAMED]))
    more = f" and {len(frames) - MOST_FRAMES_NAMED} more" if len(frames) > MOST_FRAMES_NAMED else ""
    return f"input frame{'s' * (len(frames) > 1)} {named}{more}"
