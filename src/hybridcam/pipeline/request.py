"""Check what the user asked of `deblur`, and put it in the core's terms."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import SupportsIndex

from hybridcam.deblurring.arrays import Array, size_of
from hybridcam.deblurring.frames import Box, SharpFrame
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.sensor.response import Response
from hybridcam.deblurring.threads import one_blas_thread
from hybridcam.errors import HybridcamError
from hybridcam.io.depth import check_bits, with_true_depth
from hybridcam.io.images import read_image
from hybridcam.io.opening import open_recording
from hybridcam.io.recording import Recording, Track
from hybridcam.pipeline.memory import check_memory
from hybridcam.pipeline.methods import choose_method, find_method
from hybridcam.pipeline.methods.base import Method
from hybridcam.pipeline.retiming import retimed, synchronised, with_fast_clip
from hybridcam.rigs.calibration import load_calibration

QUALITIES = ("best", "fast", "preview")
LONGEST_READOUT_MS = 1000
SMALLEST_SIDE = 16

Rectangle = tuple[int, int, int, int]  # x, y, width, height
Paths = str | PathLike[str] | Sequence[str | PathLike[str]]


@dataclass(frozen=True)
class Options:
    """Those of `deblur` and `batch`, as the user gave them."""

    method: str | None = None
    quality: str = "best"
    response: str | float | None = None
    frames: slice | int | None = None
    region: Rectangle | None = None
    save: Iterable[str] = ()
    upsample: bool = False
    calibration: str | PathLike[str] | None = None
    occluder: str | PathLike[str] | None = None
    box: Rectangle | None = None
    direction: float | None = None
    readout_ms: float | None = None
    ignore_calibration: bool = False
    fast_clip: str | PathLike[str] | None = None
    exposure_ms: float | None = None
    rate_fps: float | None = None
    fast_rate_fps: float | None = None
    fast_offset_ms: float | None = None
    bits: int | None = None

    def checked(self) -> "Options":
        """Checked as far as that needs no recording, and in a form that another process can use."""
        is_fast(self.quality)
        parse_response(self.response)
        if self.direction is not None and not math.isfinite(self.direction):
            raise HybridcamError(f"the direction must be an angle in degrees, not {self.direction}")
        if self.ignore_calibration and self.calibration is not None:
            raise HybridcamError("give --calibration or --ignore-calibration, not both")
        for name in ("exposure_ms", "rate_fps", "fast_rate_fps"):
            if (value := getattr(self, name)) is not None and not 1e-6 <= value <= 1e9:
                raise HybridcamError(f"--{name.replace('_', '-')} must be a number above 0, not {value}")
        if self.fast_clip is None and (self.fast_rate_fps, self.fast_offset_ms) != (None, None):
            raise HybridcamError("--fast-rate-fps and --fast-offset-ms are about a --fast-clip")
        if not abs(self.fast_offset_ms or 0) <= 1e9:
            raise HybridcamError(f"--fast-offset-ms must be a time in milliseconds, not {self.fast_offset_ms}")
        check_bits(self.bits)
        listed = self.save if isinstance(self.save, str) else ",".join(self.save)
        return replace(
            self,
            method=None if self.method is None else find_method(self.method).name,
            save=sorted({name.strip().lower() for name in listed.split(",") if name.strip()}),
            calibration=None if self.calibration is None else Path(self.calibration).absolute(),
            occluder=None if self.occluder is None else Path(self.occluder).absolute(),
        )


@dataclass(frozen=True)
class Request:
    inputs: list[Path]
    options: Options  # with the method named
    recording: Recording
    method: Method
    response: Response | None
    job: Job

    @classmethod
    def of(cls, inputs: list[Path], options: Options, one_picture: bool = False) -> "Request":
        return cls.on(open_recording(inputs), options, one_picture, inputs)

    @classmethod
    def on(
        cls, recording: Recording, options: Options, one_picture: bool = False, inputs: Sequence[Path] = ()
    ) -> "Request":
        """For a recording that is open already, or is in memory."""
        options = options.checked()
        recording, options = _as_described(recording, options)
        slow = recording.tracks["hr"]
        hinted = recording.kind == "photos" and (options.box, options.direction, options.occluder) != (None, None, None)
        method = choose_method(recording, options.method or ("varying" if hinted else None))
        _check_taken(options, method)
        first_only = options.frames is None and one_picture and recording.kind == "photos"
        wanted = wanted_frames(0 if first_only else options.frames, slow)
        job = Job(
            wanted if method.spans else wanted[:1],
            is_fast(options.quality),
            _box("region", options.region, slow),
            save=frozenset(options.save),
            upsample=options.upsample,
            occluder=None if options.occluder is None else _mask(Path(options.occluder), slow),
            box=_box("box", options.box, slow),
            preview=options.quality == "preview",
            direction_deg=options.direction,
        )
        response = parse_response(options.response)
        method.run(recording, response, job)  # refuses a recording that does not suit it
        return cls(list(inputs), replace(options, method=method.name), recording, method, response, job)

    def results(self) -> Iterator[SharpFrame]:
        from hybridcam.deblurring.operators.simd import load_numba_ahead  # numba is slow to import

        load_numba_ahead()
        solving = self.method.run(self.recording, self.response, self.job)
        with one_blas_thread():
            yield from solving


def _as_described(recording: Recording, options: Options) -> tuple[Recording, Options]:
    """With what the options say of it; and the options, with the fast clip's offset if that had to be found."""
    recording = recording.with_tracks(hr=with_readout(slow_track(recording), options.readout_ms))
    check_memory(recording)
    if recording.unit_doubt and options.method is None:
        raise HybridcamError(f"{recording.unit_doubt}. If they are right, name a --method")
    if recording.unit_doubt:
        recording = recording.with_problems(recording.unit_doubt)
    if options.ignore_calibration:
        recording = replace(recording, calibration=None)
    elif options.calibration is not None:
        recording = replace(recording, calibration=load_calibration(Path(options.calibration)).model_dump(mode="json"))
    recording = retimed(recording, options.rate_fps, options.exposure_ms)
    if options.fast_clip is not None:
        recording = with_fast_clip(recording, Path(options.fast_clip), options.fast_rate_fps)
        slow_track(recording)
    recording = with_true_depth(recording, options.bits)
    if options.fast_clip is None:
        return recording, options
    recording, offset_ms = synchronised(recording, options.fast_offset_ms, parse_response(options.response))
    return recording, replace(options, fast_offset_ms=offset_ms)


def as_paths(inputs: Paths) -> list[Path]:
    return [Path(inputs)] if isinstance(inputs, str | PathLike) else [Path(path) for path in inputs]


def slow_track(recording: Recording) -> Track:
    if "sharp" in recording.tracks:
        raise HybridcamError(f"`sharp` is not an input stream: {recording.name} is already a result")
    if "hr" not in recording.tracks:
        raise HybridcamError("; ".join([f"{recording.name} has no `hr` frames", *recording.problems()]))
    for name, track in recording.tracks.items():
        if min(track.size) < SMALLEST_SIDE:
            raise HybridcamError(f"the {name} frames are too small: each side needs at least {SMALLEST_SIDE} pixels")
    return recording.tracks["hr"]


def with_readout(track: Track, readout_ms: float | None) -> Track:
    if readout_ms is None:
        return track
    if not abs(readout_ms) <= LONGEST_READOUT_MS:
        raise HybridcamError(f"a readout of {readout_ms:g} ms is not within the limit of {LONGEST_READOUT_MS} ms")
    return replace(track, readout_ns=round(readout_ms * 1e6))


def is_fast(quality: str) -> bool:
    if quality not in QUALITIES:
        raise HybridcamError(f"unknown quality `{quality}`: use best, fast or preview")
    return quality != "best"


def parse_response(response: str | float | None) -> Response | None:
    try:
        return None if response is None else Response.parse(str(response))
    except ValueError as error:
        raise HybridcamError(str(error)) from None


def wanted_frames(frames: slice | int | None, track: Track) -> range:
    if not isinstance(frames, slice | SupportsIndex | None):
        raise HybridcamError(f"`frames` must be an index or a slice, not {frames!r}")
    chosen = slice(frames, int(frames) + 1 or None) if isinstance(frames, SupportsIndex) else frames or slice(None)
    wanted = range(len(track))[chosen]
    if wanted.step != 1:
        raise HybridcamError("a range of frames cannot have a step")
    if 0 <= wanted.stop < wanted.start < len(track):
        raise HybridcamError("that range holds no frames: it ends before it starts")
    if not wanted:
        raise HybridcamError(f"that range holds no frames: the recording has frames 0 to {len(track) - 1}")
    return wanted


def _box(name: str, given: Rectangle | None, track: Track) -> Box | None:
    if given is None:
        return None
    if len(given) != 4 or not all(isinstance(value, SupportsIndex) for value in given):
        raise HybridcamError(f"the {name} must be four whole numbers (x, y, width, height), not {given!r}")
    box, (width, height) = Box(*map(int, given)), track.size
    if min(box.width, box.height) < 1 or box.grown(0, track.size) != box:
        raise HybridcamError(f"the {name} {','.join(map(str, given))} does not lie within the {width}x{height} frame")
    return box


def _check_taken(options: Options, method: Method) -> None:
    for name in ("upsample", "calibration", "occluder", "box", "direction"):
        value = getattr(options, name)
        if value is not None and value is not False and name not in method.options:
            raise HybridcamError(f"the {method.name} method does not take --{name}")
    if unknown := [name for name in options.save if name not in method.saves]:
        raise HybridcamError(
            f"the {method.name} method cannot save `{unknown[0]}`: it offers {', '.join(method.saves)}"
        )


def _mask(path: Path, track: Track) -> Array:
    """True where the image is light."""
    pixels = read_image(path)
    if size_of(pixels) != track.size:
        raise HybridcamError(f"the mask {path} must have the frames' size, {track.size[0]}x{track.size[1]}")
    values = pixels.reshape(*pixels.shape[:2], -1).max(2)
    mask: Array = values > values.max() / 2
    return mask
