"""Timed frames as numpy arrays: the way in and out for a notebook or a program."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from hybridcam.capture.session.manifest import Meaning
from hybridcam.deblurring.arrays import Array, size_of
from hybridcam.deblurring.sensor.response import Response
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.frame_folder import checked_pixels
from hybridcam.io.limits import check_size
from hybridcam.io.recording import Recording, Track, plain_format
from hybridcam.io.timeline import rising, timeline, unit_doubt
from hybridcam.rigs.pixel_formats import find_pixel_format

LATEST_S = 4e9  # nanoseconds must fit 64 bits; this admits Unix time
FLOAT_SLACK = 0.1  # noise may take a float this far past black or white


class Frames:
    """One camera's frames, with their times.

    `len(frames)` counts them, `frames[i]` is a numpy array shaped (rows, columns) or (rows, columns, 3) in RGB order,
    and a slice is `Frames`. A frame is read only when it is asked for; `numpy.asarray(frames)` reads them all.

    Args:
        images: An array shaped (frames, rows, columns) or (frames, rows, columns, 3), or anything with a length that
            gives such frames by index: a list, a memory map, an HDF5 or Zarr array. It is not copied. White is 255
            for uint8, 65535 for uint16 and 1 for floats, which are worked on with 16 bits.
        start_s: When each exposure began, in seconds from any zero. They must rise.
        exposure_s: In seconds: one for all, or one for each. None if it is not known, as for a clip; `start_s` is then
            when each frame is shown.
        response: How values relate to light: "linear", "srgb" or a gamma. By default "srgb", or "linear" for raw.
        pixel_format: Only for a sensor's raw values: a name such as "BayerRG12", with the values in the low bits.
        black_level: The value of no light, for whole numbers.
        white_balance: The gains of red, green and blue that are still to be applied.

    Attributes:
        start_s: Shaped (frames,). Of a result, the instant that each frame shows.
        exposure_s: Shaped (frames,). NaN where it is not known, and 0 for a result.
        warnings: What is wrong with the file, as far as it has been read, or what `deblur_frames` warned of.

    Raises:
        HybridcamError: If the shapes, types or times do not fit.
    """

    def __init__(
        self,
        images: Any,
        start_s: ArrayLike,
        exposure_s: ArrayLike | None,
        *,
        response: str | float | None = None,
        pixel_format: str | None = None,
        black_level: float = 0,
        white_balance: tuple[float, float, float] = (1, 1, 1),
    ) -> None:
        if not hasattr(images, "__getitem__") or not hasattr(images, "__len__") or not len(images):
            raise HybridcamError("`images` must be an array or a list with at least one frame")
        first = np.asarray(images[0])
        stored = _whole_numbers(first, first, 0)
        try:
            named = find_pixel_format(pixel_format).unpacked if pixel_format else None
            curve = Response.parse(str(("linear" if named else "srgb") if response is None else response))
        except ValueError as error:
            raise HybridcamError(str(error)) from None
        held_as = named or plain_format(stored.ndim == 2, 8 * stored.itemsize)
        if (named or black_level) and first.dtype.kind == "f":
            raise HybridcamError("`pixel_format` and `black_level` are for whole numbers, not floats")
        if not 0 <= black_level < 2 ** (held_as.bits - 1):
            raise HybridcamError(f"`black_level` must be from 0 to under half of {held_as.name}'s range")
        if np.shape(white_balance) != (3,) or not all(0 < gain < np.inf for gain in white_balance):
            raise HybridcamError("`white_balance` must be three gains above 0")

        def pixels(index: int) -> Array:
            return checked_pixels(_whole_numbers(np.asarray(images[index]), first, index), held_as, f"frame {index}")

        starts_ns, exposures_ns, kind = timeline(len(images), *_checked_times(start_s, exposure_s, len(images)))
        meaning = Meaning(
            raw=named is not None, response=str(curve), black_level=black_level, white_balance=white_balance
        )
        track = Track(starts_ns, exposures_ns, size_of(first), held_as, meaning, pixels)
        doubt = unit_doubt("given", starts_ns, exposures_ns) if exposures_ns.all() else None
        self._recording = Recording(
            "the frames", {"hr": track}, kind=kind, unit_doubt=doubt and f"{doubt}: both are in seconds"
        )
        self._stream = "hr"
        self._images: Any = images
        self._picked = range(len(images))

    @property
    def _track(self) -> Track:
        return self._recording.tracks[self._stream]

    @property
    def start_s(self) -> Array:
        starts_s: Array = self._recording.times_ns(self._stream)[0] / 1e9
        return starts_s

    @property
    def exposure_s(self) -> Array:
        exposures_ns = self._recording.times_ns(self._stream)[1]
        return np.full(len(self), np.nan) if exposures_ns is None else exposures_ns / 1e9

    @property
    def response(self) -> str:
        """How values relate to light: "linear", "srgb" or a gamma."""
        return self._track.meaning.response

    @property
    def pixel_format(self) -> str | None:
        """The name of a sensor's raw format, such as "Mono12". None for finished pictures."""
        return self._track.pixel_format.name if self._track.meaning.raw else None

    @property
    def black_level(self) -> float:
        """The value of no light."""
        return self._track.meaning.black_level

    @property
    def white_balance(self) -> tuple[float, float, float]:
        """The gains of red, green and blue that are still to be applied."""
        return self._track.meaning.white_balance

    @property
    def warnings(self) -> list[str]:
        return self._recording.problems()

    def __len__(self) -> int:
        return len(self._picked)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Array: ...
    @overload
    def __getitem__(self, index: slice) -> "Frames": ...
    @user_errors()
    def __getitem__(self, index: SupportsIndex | slice) -> "Array | Frames":
        if isinstance(index, slice):
            if (index.step or 1) < 0:
                raise HybridcamError("frames cannot be put out of time order")
            part = frames_of(
                self._recording.with_tracks(**{self._stream: self._track.part(range(len(self))[index])}), self._stream
            )
            part._images, part._picked = self._images, self._picked[index]
            return part
        number = range(len(self))[index]
        if self._images is not None:
            return np.asarray(self._images[self._picked[number]])
        if (pixels := self._track.pixels(number)) is None:
            raise HybridcamError(f"{self._stream} frame {number} of {self._recording.name} is damaged")
        return pixels

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(list(self), dtype)

    def __repr__(self) -> str:
        (width, height), name = self._track.size, self._track.pixel_format.name
        return f"<Frames: {len(self)} of {width}x{height} {name}, {self.response}>"


def frames_of(recording: Recording, stream: str) -> Frames:
    frames = object.__new__(Frames)
    frames._recording, frames._stream = recording, stream
    frames._images, frames._picked = None, range(len(recording.tracks[stream]))
    return frames


def recording_of(slow: Frames, fast: Frames | None) -> Recording:
    """With what `slow` was read from knew: its kind, its calibration and its problems."""
    given = {"hr": slow} | ({} if fast is None else {"lr": fast})
    for frames in given.values():
        if not isinstance(frames, Frames):
            raise HybridcamError(f"give hybridcam.Frames(images, start_s, exposure_s), not {type(frames).__name__}")
        if not len(frames):
            raise HybridcamError("there are no frames")
        if not frames._track.exposures_ns.all():
            raise HybridcamError("`exposure_s` must be more than 0: frames with none are already a result")
    source = slow._recording
    return replace(
        source,
        tracks={name: frames._track for name, frames in given.items()},
        problems=lambda: list(dict.fromkeys(problem for frames in given.values() for problem in frames.warnings)),
        calibration=source.calibration if fast is not None and fast._recording.files == source.files else None,
    )


def holds_floats(frames: Frames) -> bool:
    return frames._images is not None and frames[0].dtype.kind == "f"


def result_like(
    source: Frames, pixels: Sequence[Array], times_s: list[float], curve: Response, warnings: list[str]
) -> Frames:
    """`pixels` are whole numbers, shaped (rows, columns, channels). They get the type and the axes of `source`."""
    like = np.empty((0, 0)) if source._images is None else source[0]
    images = np.array(pixels) if like.ndim == 3 or pixels[0].shape[2] == 3 else np.array(pixels)[..., 0]
    if holds_floats(source):
        images = (images / np.promote_types(like.dtype, np.float32).type(65535)).astype(like.dtype)
    result = Frames(images, times_s, 0, response=str(curve))
    result._recording = result._recording.with_problems(*warnings)
    return result


def _whole_numbers(image: Array, first: Array, index: int) -> Array:
    if image.ndim not in (2, 3) or image.shape[2:] not in ((), (1,), (3,)):
        raise HybridcamError(
            f"frame {index} is shaped {image.shape}: each must be (rows, columns) or (rows, columns, 3), "
            "so frames run along the first axis"
        )
    if (image.shape, image.dtype) != (first.shape, first.dtype):
        raise HybridcamError(
            f"frame {index} is {image.dtype} {image.shape}, but frame 0 is {first.dtype} {first.shape}"
        )
    check_size(f"frame {index}", size_of(image))
    image = image[..., 0] if image.shape[2:] == (1,) else image
    if image.dtype.kind == "u" and image.itemsize <= 2:
        return np.ascontiguousarray(image, f"u{image.itemsize}")
    if image.dtype.kind != "f":
        raise HybridcamError(f"the frames hold {image.dtype}: use uint8, uint16, or floats from 0 to 1")
    if not (image.min() >= -FLOAT_SLACK and image.max() <= 1 + FLOAT_SLACK):
        raise HybridcamError(
            f"frame {index} runs from {image.min():g} to {image.max():g}: floats must be finite and run from 0 to 1, "
            "so divide them by the value of white"
        )
    return np.rint(image.clip(0, 1).astype(np.float32) * 65535).astype(np.uint16)


def _checked_times(start_s: ArrayLike, exposure_s: ArrayLike | None, count: int) -> tuple[Array, Array | None]:
    """In nanoseconds."""
    try:
        starts, exposures = (np.asarray(np.nan if times is None else times, float) for times in (start_s, exposure_s))
    except (TypeError, ValueError):
        raise HybridcamError("`start_s` and `exposure_s` must be numbers, in seconds") from None
    if starts.shape != (count,) or exposures.shape not in ((), (count,)):
        raise HybridcamError(
            f"there are {count} frames, but {starts.size} values of `start_s` and {exposures.size} of `exposure_s`: "
            "give a start for each, and one exposure for each or for all"
        )
    if not (np.abs(starts).max() < LATEST_S and rising(np.rint(starts * 1e9))):
        raise HybridcamError("`start_s` must rise from each frame to the next, and its unit is the second")
    if np.isnan(exposures).all():
        return starts * 1e9, None
    if not (exposures.min() >= 0 and exposures.max() < LATEST_S):
        raise HybridcamError("`exposure_s` must be finite and not negative")
    # Times from other software are rounded and jittery, so allow some overlap.
    if (early := np.diff(starts) < np.broadcast_to(exposures, count)[:-1] / 2).any():
        raise HybridcamError(
            f"frame {early.argmax() + 1} starts during the exposure before it: the unit of both times is the second"
        )
    return starts * 1e9, exposures * 1e9
