"""Deblur a few consecutive slow frames: layers first, dense flow for what they leave, and then the check."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Box, Frame, SharpFrame
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid.fast import FastCamera, by_nearness, frames_around
from hybridcam.deblurring.methods.hybrid.hold_out import HoldOutCheck
from hybridcam.deblurring.methods.hybrid.layered import Layered, solve_layers
from hybridcam.deblurring.methods.hybrid.misfit import misfits
from hybridcam.deblurring.methods.hybrid.non_rigid import solve_with_fast_flow
from hybridcam.deblurring.methods.hybrid.objects import find_objects, non_rigid_share
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.methods.hybrid.settings import HybridSettings
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.motion.paths import blur_paths
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.operators.sampling import sample
from hybridcam.deblurring.restore.check import blend, feathered
from hybridcam.deblurring.restore.dense_flow import FlowSettings, FlowSolution

NON_RIGID_SHARE = 0.03  # where this share of the fast frames moves with neither camera nor object, layers are not tried
MOSTLY = 0.25  # if layers fail in more of the frame than this, they are not trusted anywhere
FEATHER_PX = 8.0


@dataclass(frozen=True)
class Target:
    """A slow frame to deblur, and the instants to show: for each, a number of its own or None."""

    index: int
    frame: Frame
    instants_s: dict[int | None, float]

    @property
    def shown(self) -> Frame:
        """As if it had been exposed during all the instants."""
        middle_s = self.frame.middle_s
        reach_s = max([self.frame.exposure_s / 2, *(abs(time_s - middle_s) for time_s in self.instants_s.values())])
        return replace(self.frame, start_s=middle_s - reach_s, exposure_s=2 * reach_s)


@dataclass(frozen=True)
class Restoration:
    """All that is known of the scene around one slow exposure: layers, a solve along dense flow, or both."""

    layered: Layered | None
    local: FlowSolution | None = None
    local_share: Array | None = None  # (height, width) of its box; None where it stands alone

    def view(self, time_s: float) -> Array:
        if self.local and self.local_share is None:
            return self.local.view(time_s)
        assert self.layered
        image = self.layered.view(time_s)
        if self.local and self.local_share is not None:
            part = self.local.box.cut(image)
            part[:] = blend(part, self.local.view(time_s), self.local_share)
        return image

    def paths(self, frame: Frame) -> Array:
        if self.local and self.local_share is None:
            return blur_paths(self.local.motion, frame)
        assert self.layered
        paths = blur_paths(self.local.motion if self.local else self.layered.background.motion, frame)
        for layer in self.layered.layers:
            if patch := layer.at(frame.size, frame.middle_s):
                middles = paths[:, paths.shape[1] // 2] - (patch.box.x, patch.box.y)
                covered = sample(patch.matte.copy(), middles)[0][:, 0] > 0.5
                paths[covered] = blur_paths(layer.motion, frame)[covered]
        return paths


def deblur_window(
    slow: list[Frame],
    wanted: list[Target],
    fast: list[Frame],
    camera: HomographySpline,
    registration: PairRegistration,
    settings: HybridSettings,
    job: Job,
) -> Iterator[SharpFrame]:
    """`slow` holds the wanted frames and their neighbours. `camera` is the first estimate of the motion."""
    # The fast frame nearest to a slow one's middle is worth most to the solve, so the next nearest is held out.
    held_out_frames = [by_nearness(fast, each.frame.middle_s)[1] for each in wanted]
    second = FastCamera.of(fast, registration, camera, frozenset(frame.start_s for frame in held_out_frames))
    middle = wanted[len(wanted) // 2].frame
    anchor = by_nearness(fast, middle.middle_s)[0]
    objects = find_objects(fast, anchor, middle.exposure_s, registration, camera) if settings.layers else []
    non_rigid = (
        settings.local is not None
        and non_rigid_share(objects, fast, anchor, middle.exposure_s, registration, camera) > NON_RIGID_SHARE
    )

    layered, share = None, 0.0
    if not non_rigid or "mattes" in job.save:
        share, shown = 0.8, [each.shown for each in wanted]
        layered = solve_layers(
            slow, shown, second, camera, objects, settings, job.scaled(share * len(wanted)).on_progress
        )
        if not non_rigid and isinstance(layered.background.second, FastCamera):
            camera, second = (
                layered.background.motion,
                replace(second, registration=layered.background.second.registration),
            )

    for each, held_out in zip(wanted, held_out_frames, strict=True):
        if each.index in job.wanted:
            check, recovered = HoldOutCheck(each.frame, held_out, second.registration), Restoration(layered)
            if settings.local:
                recovered = _finish(check, slow, second, camera, recovered, non_rigid, settings.local)
            yield from _results(each, recovered, check.share_to_keep(recovered.view), job)
        job.on_progress(1 - share)


def _finish(
    check: HoldOutCheck,
    slow: list[Frame],
    fast: FastCamera,
    camera: Motion,
    so_far: Restoration,
    non_rigid: bool,
    settings: FlowSettings,
) -> Restoration:
    """Solve along dense flow wherever the layers do not explain the frame."""
    frame = check.frame
    if so_far.layered and not non_rigid:
        anchor, *others = by_nearness(frames_around(fast.frames, frame.start_s, frame.end_s), frame.middle_s)
        failed = misfits(frame, so_far.layered, anchor, others[-4:], fast.registration) | (
            check.share_to_keep(so_far.view) > 0.5
        )
        if not failed.any():
            return so_far
        if failed.mean() < MOSTLY:
            box = Box(*cv2.boundingRect((feathered(failed, FEATHER_PX) > 0.01).astype(np.uint8)))
            local = solve_with_fast_flow(frame, box, slow, fast, camera, settings)
            trial = Restoration(so_far.layered, local, box.cut(feathered(failed, FEATHER_PX)))
            better = check.parts_improved(failed, so_far.view, trial.view)
            return replace(trial, local_share=box.cut(feathered(better, FEATHER_PX))) if better.any() else so_far
    return replace(so_far, local=solve_with_fast_flow(frame, Box(0, 0, *frame.size), slow, fast, camera, settings))


def _results(wanted: Target, recovered: Restoration, kept: Array, job: Job) -> Iterator[SharpFrame]:
    frame, failed = wanted.frame, float(np.mean(kept > 0.5))
    amount = "most" if failed > 0.5 else "part" if failed > 0.03 else "a small part"
    note = f"{amount} of the frame is kept as recorded, because deblurring took it further from the fast camera's view"
    paths = recovered.paths(frame)
    for number, time_s in wanted.instants_s.items():
        light, extras = recovered.view(time_s), {}
        if failed:
            light, extras["kept as recorded"] = blend(light, frame.light, kept), kept
        if "mattes" in job.save and recovered.layered:
            extras["mattes"] = recovered.layered.matte(time_s)
        yield SharpFrame(light, time_s, wanted.index, paths, [note] if failed else [], extras, number)
