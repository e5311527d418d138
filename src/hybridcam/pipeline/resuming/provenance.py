"""What a result was made from, and with what: `result.json`."""

import functools
import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from hybridcam import deblurring
from hybridcam.errors import HybridcamError
from hybridcam.io.recording import Recording
from hybridcam.pipeline.request import Request

RESULT_FILE = "result.json"
CONTENT_FRAMES = 5
_NUMBERS = ("readout_ms", "exposure_ms", "rate_fps", "fast_rate_fps", "fast_offset_ms", "bits")


class Provenance(BaseModel):
    format: Literal[1] = 1
    inputs: list[str]
    recorded_utc: datetime | None = None  # a session's start, which tells it from another at the same path
    settings: dict[str, Any]
    software: str
    recipe: str  # a digest of all that decides a frame's result, apart from the pixels
    stamp: str  # of the input's files: while it stays the same, so have the pixels

    @classmethod
    def of(cls, request: Request) -> "Provenance":
        options, job = request.options, request.job
        settings = {
            "method": options.method,
            "quality": options.quality,
            "response": str(request.recording.tracks["hr"].coding(request.response).response),
            "frames": [job.wanted.start, job.wanted.stop],
            "region": options.region and [int(side) for side in options.region],
            "save": sorted(job.save),
            "upsample": bool(job.upsample),
            "calibration": request.recording.calibration,
            "occluder": options.occluder and str(options.occluder),
            "box": options.box and [int(side) for side in options.box],
            "direction": None if job.direction_deg is None else float(job.direction_deg),
        }
        settings |= {name: None if (value := getattr(options, name)) is None else float(value) for name in _NUMBERS}
        settings["fast_clip"] = options.fast_clip and str(Path(options.fast_clip).resolve())
        return cls(
            inputs=[str(path.resolve()) for path in request.inputs],
            recorded_utc=request.recording.started_utc,
            settings=settings,
            software=software(),
            recipe=_recipe(request, settings),
            stamp=stamp_of(request.recording.files),
        )


class Made(Provenance):
    """All of `result.json`."""

    made_utc: datetime
    frames: int
    warnings: list[str]
    rig: list[str] = []  # as fitted, in plain terms
    misfit: dict[int, float] = {}  # by input frame: the result, blurred again, against it; 1 is that frame's noise
    content: list[str] | None = None  # digests of a few of the input's frames, by which a batch knows it again


def read_made(folder: Path) -> Made | None:
    """None unless the folder is a result."""
    try:
        return Made.model_validate(json.loads((folder / RESULT_FILE).read_bytes()))
    except (OSError, ValueError):
        return None


def as_json(model: BaseModel, indent: int | None = None) -> bytes:
    """Through `json`, since pydantic refuses the characters that stand for a path's undecodable bytes."""
    return json.dumps(model.model_dump(), indent=indent, default=datetime.isoformat).encode() + b"\n"


@functools.cache
def software() -> str:
    """An install from git can change under one version number, so the solver's source is named too."""
    root = Path(deblurring.__file__).parent
    sources = sorted(root.rglob("*.py"), key=Path.as_posix)
    return f"hybridcam {version('hybridcam')}, solver {digest(p.read_text('utf-8').encode() for p in sources)[:12]}"


def stamp_of(files: Iterable[Path]) -> str:
    facts = ((path.name, path.stat()) for path in files)
    return digest(ascii((name, stat.st_size, stat.st_mtime_ns)).encode() for name, stat in facts)


def content_of(recording: Recording) -> list[str]:
    """A digest for each of a few frames from across its first stream; empty for one that cannot be read."""
    track = next(iter(recording.tracks.values()))

    def of_frame(index: int) -> str:
        with suppress(HybridcamError):
            return "" if (pixels := track.pixels(index)) is None else digest([pixels.tobytes()])
        return ""

    return [of_frame(int(index)) for index in np.unique(np.linspace(0, len(track) - 1, CONTENT_FRAMES).astype(int))]


def digest(parts: Iterable[bytes]) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(len(part).to_bytes(8) + part)
    return total.hexdigest()[:32]


def _recipe(request: Request, settings: dict[str, Any]) -> str:
    decisive = settings | {"frames": None, "occluder": None, "fast_clip": None, "response": str(request.response)}
    parts = [json.dumps([software(), request.recording.kind, decisive], sort_keys=True).encode()]
    if request.job.occluder is not None:
        parts.append(request.job.occluder.tobytes())
    for name, track in request.recording.tracks.items():
        parts.append(
            json.dumps(
                [name, track.size, track.pixel_format.name, track.meaning.model_dump(), track.readout_ns]
            ).encode()
        )
        parts += [times.astype("<i8").tobytes() for times in (track.starts_ns, track.exposures_ns)]
    return digest(parts)
