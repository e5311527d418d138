"""A run of frames with what they share: the background, and the tracks of what moves before it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, bin_pixels
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.methods.varying.background import Background, rebinned
from hybridcam.deblurring.methods.varying.survey import Survey
from hybridcam.deblurring.methods.varying.tracking import FEW_FRAMES, Track
from hybridcam.deblurring.threads import parallel_map

CLEARANCE = 3  # survey pixels around an object or a change that do not count as background
_SQUARE = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class Window:
    frames: list[Frame]  # at one brightness
    survey: Survey
    changed: Array  # (frames, height, width) bool, in the survey's pixels
    tracks: list[Track]
    background: Background
    noise_ratio: float
    occluder: Array | None  # as the user marked it
    _binned: dict[int, tuple[list[Frame], Background]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, frames: list[Frame], survey: Survey, changed: Array, tracks: list[Track], occluder: Array | None
    ) -> "Window":
        """The background is chosen again without the tracks, since a slow object can outvote it."""

        def uncovered(grow: int) -> Array:
            masks = [[track.mask(index, survey.size, grow) for track in tracks] for index in range(len(frames))]
            return np.asarray(~np.array(masks).any(1))

        allowed = uncovered(CLEARANCE)
        allowed |= ~allowed.any(0) & uncovered(1)
        if len(frames) > FEW_FRAMES:  # a hull's rim has stretches that the object never reaches
            allowed |= ~allowed.any(0) & ~changed & uncovered(-CLEARANCE)
        shown = survey.sequence.background_shown(allowed)
        inner = np.array([cv2.erode(each.astype(np.uint8), _SQUARE) for each in shown]) > 0
        shown = np.where(inner.any(0), inner, shown)
        background = Background.of(frames, shown, survey.binning)
        noise_ratio = background.noise_ratio(frames, shown, survey.binning)
        return cls(frames, survey, changed, tracks, background, noise_ratio, occluder)

    def retimed(self, frames: list[Frame]) -> "Window":
        """With the start times of `frames`, and sharing the binned pixels."""
        own = [replace(ours, start_s=theirs.start_s) for ours, theirs in zip(self.frames, frames, strict=True)]
        return replace(self, frames=own)

    @cached_property
    def times_s(self) -> Array:
        return np.array([frame.middle_s for frame in self.frames])

    def size(self, binning: int) -> Size:
        return self.frames[0].size[0] // binning, self.frames[0].size[1] // binning

    def binned(self, binning: int) -> tuple[list[Frame], Background]:
        if binning not in self._binned:
            frames = parallel_map(lambda frame: frame.binned(binning), self.frames)
            self._binned[binning] = frames, self.background.binned(binning)
        frames, background = self._binned[binning]
        return [
            replace(small, start_s=frame.start_s) for small, frame in zip(frames, self.frames, strict=True)
        ], background

    def marked(self, binning: int) -> Array:
        if self.occluder is None:
            return np.zeros(self.size(binning)[::-1], bool)
        return bin_pixels(self.occluder.astype(np.float32), binning)[..., 0] > 0

    def free_of_others(self, track: Track, index: int, binning: int) -> Array | None:
        """0 where another object is in the frame, else 1; None if there is no other."""
        others = [other.mask(index, self.survey.size, 2) for other in self.tracks if other is not track]
        return rebinned(~np.any(others, 0), self.survey.binning / binning, self.size(binning)) if others else None
