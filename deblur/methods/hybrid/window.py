"""Deblur a few consecutive slow frames: layers first, dense flow for what they leave, and then the check."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Frame, SharpFrame
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid.fast import FastCamera, by_nearness
from hybridcam.deblurring.methods.hybrid.hold_out import HoldOutCheck
from hybridcam.deblurring.methods.hybrid.layered import solve_layers
from hybridcam.deblurring.methods.hybrid.misfit import still_blurred
from hybridcam.deblurring.methods.hybrid.non_rigid import solve_with_fast_flow
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration
from hybridcam.deblurring.methods.hybrid.restoration import Restoration, finished
from hybridcam.deblurring.methods.hybrid.scene_motion import SceneMotion, analyse_scene
from hybridcam.deblurring.methods.hybrid.settings import HybridSettings
from hybridcam.deblurring.motion.spline import HomographySpline
from hybridcam.deblurring.restore.check import blend
from hybridcam.deblurring.restore.outlines import with_outline
from hybridcam.deblurring.threads import parallel_stream

NON_RIGID_SHARE = 0.03  # where this share of the fast frames moves with neither camera nor object, flow takes over
TIE_S = 1e-7  # a fast frame midway between two slow ones goes to the earlier, whatever the rounding
BLURRED_NOTE = "something that moves is still blurred, and the report (--report, for a picture or clip) outlines it"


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
class _Checked:
    wanted: Target
    restored: Restoration
    kept: Array | None  # (height, width): the share that stays as recorded, if any does
    blurred: Array  # bool
    notes: list[str]
    misfit: float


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
    shown = [each.shown for each in wanted]
    scene = analyse_scene(slow, shown, fast, camera, registration, with_objects=bool(settings.layers))
    # The fast frame nearest to a slow one's middle is worth most to the solve, so the next nearest is held out.
    held_out_frames = [by_nearness(fast, each.frame.middle_s)[1] for each in wanted]
    second = FastCamera.of(fast, scene.registration, scene.camera, frozenset(f.start_s for f in held_out_frames))
    middle = wanted[len(wanted) // 2].frame
    non_rigid = settings.local is not None and scene.changes(middle)[1].mean() > NON_RIGID_SHARE

    layered, share = None, 0.0
    if scene.still or not non_rigid or (scene.objects and job.save & {"mattes", "tracks"}):
        share = 0.8 if scene.objects or not non_rigid else 0.1
        layered = solve_layers(slow, shown, second, scene, settings, job.scaled(share * len(wanted)).on_progress)
        if not non_rigid:
            scene, second = layered.scene(scene), replace(second, registration=layered.registration)

    def restore(pair: tuple[Target, Frame]) -> _Checked:
        frame, check = pair[0].frame, HoldOutCheck(pair[0].frame, pair[1], second.registration)
        moving, unfollowed = scene.changes(frame)
        restored = Restoration(frame, layered)
        if settings.local and (non_rigid or unfollowed.any() or not job.fast):  # a fast solve leaves misfits anyway
            flow = partial(
                solve_with_fast_flow, frame, slow=slow, fast=second, camera=scene.camera, settings=settings.local
            )
            restored = finished(restored, check, unfollowed, flow, non_rigid, scene.still)
        return _checked(pair[0], restored, check, moving)

    pairs = [pair for pair in zip(wanted, held_out_frames, strict=True) if pair[0].index in job.wanted]
    job.on_progress((1 - share) * (len(wanted) - len(pairs)))
    for checked in parallel_stream(restore, pairs):
        results = _results(checked, scene, job)
        if layered and "tracks" in job.save and (first := next(results, None)):
            yield replace(first, tracks=layered.tracks(*_own_instants(checked.wanted.frame, slow, fast)))
        yield from results
        job.on_progress(1 - share)


def _own_instants(frame: Frame, slow: list[Frame], fast: list[Frame]) -> tuple[Array, float]:
    """The middles of the fast frames that are nearest to this slow one, and of one more; and where the own ones end."""
    times_s, middles_s = (np.array([each.middle_s for each in frames]) for frames in (fast, slow))
    place = int(np.abs(middles_s - frame.middle_s).argmin())
    bounds_s = np.concatenate([[slow[0].start_s], (middles_s[1:] + middles_s[:-1]) / 2 + TIE_S, [slow[-1].end_s]])
    first, stop = np.searchsorted(times_s, bounds_s[place : place + 2])
    return times_s[first : stop + 1], float(bounds_s[place + 1])


def _checked(wanted: Target, restored: Restoration, check: HoldOutCheck, moving: Array) -> _Checked:
    frame, notes = wanted.frame, []
    kept = check.share_to_keep(restored.from_fast)
    if failed := float(np.mean(kept > 0.5)):
        amount = "most" if failed > 0.5 else "part" if failed > 0.03 else "a small part"
        notes.append(
            f"{amount} of the frame is kept as recorded, because deblurring took it further from the fast camera's view"
        )
    blurred = np.zeros(kept.shape, bool)
    if moving.any() and failed <= 0.5:
        blurred = still_blurred(
            frame, restored.from_fast(check.held_out.middle_s), check.held_out, moving, check.registration
        )
        notes += [BLURRED_NOTE] * bool(blurred.any())
    return _Checked(wanted, restored, kept if failed else None, blurred, notes, restored.misfit())


def _results(checked: _Checked, scene: SceneMotion, job: Job) -> Iterator[SharpFrame]:
    wanted, restored, kept = checked.wanted, checked.restored, checked.kept
    frame, paths = wanted.frame, restored.paths()
    for number, time_s in wanted.instants_s.items():
        light, extras = restored.view(time_s), {}
        if kept is not None:
            light, extras["kept as recorded"] = blend(light, frame.light, kept), kept
        if "mattes" in job.save:
            coarse = scene.coarse_matte(frame, time_s)
            extras["mattes"] = np.maximum(restored.layered.matte(time_s), coarse) if restored.layered else coarse
        sharp = SharpFrame(
            light, time_s, wanted.index, paths, list(checked.notes), extras, number, misfit=checked.misfit
        )
        yield with_outline(sharp, checked.blurred)
