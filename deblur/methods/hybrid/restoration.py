"""One slow frame's result: the window's layers, and a solve along dense flow for what they do not explain."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.hybrid.hold_out import HoldOutCheck
from hybridcam.deblurring.methods.hybrid.layered import Layered
from hybridcam.deblurring.methods.hybrid.misfit import SAMPLED, in_slow, misfits, sampled_squares, typical_misfit
from hybridcam.deblurring.motion.paths import blur_paths
from hybridcam.deblurring.restore.check import blend, feathered
from hybridcam.deblurring.restore.dense_flow import FlowSolution

MOSTLY = 0.25  # if layers fail in more of the frame than this, they are not trusted anywhere
FEATHER_PX = 8.0


@dataclass(frozen=True)
class Restoration:
    """Layers, a solve along dense flow, or both."""

    frame: Frame
    layered: Layered | None
    local: FlowSolution | None = None
    local_share: Array | None = None  # (height, width) of its box; None where it stands alone
    _checked: dict[float, Array] = field(default_factory=dict, init=False)
    _residual: list[Array] = field(default_factory=list, init=False)

    def view(self, time_s: float, from_fast: bool = False) -> Array:
        if self.local and self.local_share is None:
            return self.local.view(time_s)
        assert self.layered
        image = self.layered.view(self.frame, time_s, from_fast)
        if self.local and self.local_share is not None:
            part = self.local.box.cut(image)
            part[:] = blend(part, self.local.view(time_s), self.local_share)
        return image

    def from_fast(self, time_s: float) -> Array:
        """From the fast camera's viewpoint, for the checks, which ask for one instant again and again."""
        if time_s not in self._checked:
            self._checked[time_s] = self.view(time_s, from_fast=True)
        return self._checked[time_s]

    @property
    def residual(self) -> Array:
        """Of the layers alone. Python 3.11's `cached_property` would make the frames wait for each other."""
        assert self.layered
        if not self._residual:
            self._residual.append(self.layered.residual(self.frame))
        return self._residual[0]

    def misfit(self) -> float:
        """As `SharpFrame` has it."""
        if self.local and self.local_share is None:
            return typical_misfit(self.local.squares[SAMPLED])
        assert self.layered
        squares = sampled_squares(self.frame, self.layered, self.residual)
        if self.local and self.local_share is not None:
            along_flow = np.full(self.frame.light.shape, -1, np.float32)
            np.copyto(self.local.box.cut(along_flow), self.local.squares, where=self.local_share[..., None] > 0.5)
            squares = np.where(along_flow[SAMPLED] < 0, squares, along_flow[SAMPLED])
        return typical_misfit(squares)

    def paths(self) -> Array:
        """The camera's or the flow's streaks on a grid, and one for each object."""
        if self.local and self.local_share is None:
            return blur_paths(self.local.motion, self.frame)
        assert self.layered
        paths = blur_paths(self.local.motion if self.local else self.layered.background.motion, self.frame)
        times_s = np.linspace(self.frame.start_s, self.frame.end_s, paths.shape[1])
        return np.concatenate([paths, *(layer.outline_at(times_s).mean(1)[None] for layer in self.layered.layers)])


def finished(
    so_far: Restoration,
    check: HoldOutCheck,
    unfollowed: Array,
    solve_flow: Callable[[Box], FlowSolution],
    non_rigid: bool,
    still: bool,
) -> Restoration:
    """With a solve along dense flow wherever the layers do not explain the frame.

    `unfollowed` marks the fast pixels that move with neither the camera nor an object. Before a `still` camera, only
    a box around what moves is ever solved.
    """
    frame, layered = so_far.frame, so_far.layered
    if layered and (still or not non_rigid):
        failed = misfits(frame, layered, so_far.residual, unfollowed) | (check.share_to_keep(so_far.from_fast) > 0.5)
        if non_rigid:
            failed |= in_slow(unfollowed, frame, layered.registration)
        if not failed.any():
            return so_far
        if still or failed.mean() < MOSTLY:
            share = feathered(failed, FEATHER_PX)
            box = Box(*cv2.boundingRect((share > 0.01).astype(np.uint8)))
            trial = replace(so_far, local=solve_flow(box), local_share=box.cut(share))
            better = check.parts_improved(failed, so_far.from_fast, trial.from_fast)
            return replace(trial, local_share=box.cut(feathered(better, FEATHER_PX))) if better.any() else so_far
    return replace(so_far, local=solve_flow(Box(0, 0, *frame.size)))
