"""A sharp panorama from end to end (Li et al.). Only one stretch of the pan is in memory at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Box, Shutter, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.panorama.patch import Patch, Placement, border_points, solve_patch
from hybridcam.deblurring.methods.panorama.surface import Plane, Surface, fit_cylinder, rays_of
from hybridcam.deblurring.methods.panorama.survey import Survey, survey
from hybridcam.deblurring.motion.duty_cycle import estimate_exposure
from hybridcam.deblurring.motion.readout import estimate_readout, first_path
from hybridcam.deblurring.restore.blind import CameraFit, Freedom, exposed_for, fit_camera

STRETCH_FRAMES = 13  # solved together
SHARED_FRAMES = 3  # between one stretch and the next
WIDEST_SWEEP = 0.9  # of the frame's longer side, within a stretch
# Of a slow pan only every few frames are used: that saves time, and gives passers-by time to move on.
USEFUL_STEP, MOST_SKIPPED = 0.04, 3
# How much a plane may enlarge a frame's corner, by choice and at most.
PLEASANT_ENLARGEMENT, MOST_ENLARGEMENT = 1.8, 4.0
MOST_PIXELS = 200_000_000
SURVEY_SHARE = 0.04  # of the time


@dataclass(frozen=True)
class Panorama:
    light: Array  # black where no frame looked
    projection: str
    duty_cycle: float
    frames: range  # that it was made from


def make_panorama(stream: Stream, exposures_known: bool, projection: str | None, job: Job) -> Panorama:
    """Without a projection, a narrow pan gets a plane and a wide one a cylinder. Progress runs from 0 to 1."""
    found = survey(stream, job.wanted, job.scaled(SURVEY_SHARE).on_progress)
    projection, surface, to_rays = _choose_surface(found, projection)
    readout_s = 0.0
    if stream.readout_s is None:
        readout_s = estimate_readout(found.size, stream.middles_s[found.indices], found.poses)
    stretches = list(_stretches(found))
    advance = job.scaled((1 - SURVEY_SHARE) / len(stretches) / 2).on_progress
    mosaic, duty_cycles = _Mosaic(), []
    previous: tuple[CameraFit, float, Placement] | None = None
    for places in stretches:
        fit = _fit_stretch(stream, found, places, exposures_known, readout_s, job.fast, advance)
        time_s = fit.brightness.canvas.time_s
        if previous:
            placement = Placement.of(previous[2].surface, _chained(fit, time_s, *previous), found.size, previous[2])
        else:
            middle = int(np.abs(stream.middles_s[found.indices] - time_s).argmin())
            placement = Placement.of(surface, surface.tidy(to_rays @ found.poses[middle]), found.size, None)
        mosaic.add(solve_patch(fit, time_s, placement, job.fast))
        duty_cycles.append(np.median([frame.exposure_s for frame in fit.frames]) / stream.period_s)
        previous = fit, time_s, placement
        advance(1)
    used = range(found.indices[0], found.indices[-1] + 1)
    return Panorama(mosaic.picture(), projection, float(np.median(duty_cycles)), used)


def _choose_surface(found: Survey, projection: str | None) -> tuple[str, Surface, Array]:
    """Its name, the surface, and the map from the reference frame's pixels to rays."""
    nearest = min(float(rays_of(pose, anchor_points(found.size))[:, 2].min()) for pose in found.poses)
    enlargement = nearest**-1.5 if nearest > 0 else np.inf
    projection = projection or ("plane" if enlargement < PLEASANT_ENLARGEMENT else "cylinder")
    if projection == "plane" and enlargement > MOST_ENLARGEMENT:
        raise DeblurError("the pan is too wide for a plane: use the cylinder, or fewer frames")
    surface, to_rays = (Plane(), np.eye(3)) if projection == "plane" else fit_cylinder(found.poses, found.size)

    borders, facing = [], surface
    for pose in found.poses:
        facing = facing.facing(rays_of(to_rays @ pose, anchor_points(found.size)[4]))
        borders.append(facing.pixels(rays_of(surface.tidy(to_rays @ pose), border_points(found.size))))
    width, height = np.ptp(np.concatenate(borders), axis=0)
    if width * height > MOST_PIXELS:
        raise DeblurError(
            f"the panorama would be {width:.0f}x{height:.0f} pixels, over the limit of {MOST_PIXELS // 10**6} "
            "megapixels: use fewer frames"
        )
    return projection, surface, to_rays


def _stretches(found: Survey) -> Iterator[list[int]]:
    """The places in the survey of the frames to solve together."""
    travelled, last = found.travelled_px / max(found.size), len(found.indices) - 1
    keys = [0]
    for place in range(1, last + 1):
        far = travelled[place] - travelled[keys[-1]] >= USEFUL_STEP or place - keys[-1] > MOST_SKIPPED
        if far or place == last or last < STRETCH_FRAMES:
            keys.append(place)
    first = 0
    while True:
        near = [
            key
            for key in keys[first : first + STRETCH_FRAMES]
            if travelled[key] - travelled[keys[first]] < WIDEST_SWEEP
        ]
        count = max(len(near), 3)
        if first + count >= len(keys):
            yield keys[max(len(keys) - count, 0) :]
            return
        yield keys[first : first + count]
        first += count - min(SHARED_FRAMES, count // 2)


def _fit_stretch(
    stream: Stream,
    found: Survey,
    places: list[int],
    exposures_known: bool,
    estimated_readout_s: float,
    fast: bool,
    advance: Callable[[float], None],
) -> CameraFit:
    gains = {found.indices[place]: float(found.gains[place]) for place in places}
    frames = [frame.scaled(gains[index]) for index, frame in stream.frames(gains).items()]
    if estimated_readout_s:
        frames = [replace(frame, shutter=Shutter.rolling(estimated_readout_s, found.size[1])) for frame in frames]
    # The frames on each side and the skipped ones still show the path.
    around = slice(max(places[0] - 1, 0), places[-1] + 2)
    poses = np.linalg.inv(found.poses[places[len(places) // 2]]) @ found.poses[around]
    path = first_path(found.size, stream.middles_s[found.indices[around]], poses, frames[0].shutter)
    if not exposures_known:
        exposure_s = estimate_exposure(frames, [path] * len(frames), stream.period_s)
        frames = [exposed_for(frame, exposure_s, stream.period_s) for frame in frames]
    # Across skipped frames a faster path would do as well as a longer exposure.
    refinable = not exposures_known and places[-1] - places[0] < len(places)
    longest_s = stream.period_s if refinable else None
    freedom = Freedom(longest_exposure_s=longest_s, readout=bool(estimated_readout_s), may_give_up=False)
    return fit_camera(frames, path, freedom, fast, advance)


def _chained(fit: CameraFit, time_s: float, earlier: CameraFit, earlier_s: float, placement: Placement) -> Array:
    """From the view at `time_s` to rays, by way of the frames that both stretches hold."""
    shared_s = np.array([f.middle_s for f in fit.frames if f.middle_s < earlier.frames[-1].middle_s + 1e-6])
    ours, theirs = (
        np.linalg.inv(motion.at(np.array([instant_s]))) @ motion.at(shared_s)
        for motion, instant_s in ((fit.motion, time_s), (earlier.motion, earlier_s))
    )
    steps = theirs @ np.linalg.inv(ours)
    chained: Array = placement.tidied @ np.mean(steps / np.cbrt(np.linalg.det(steps))[:, None, None], 0)
    return chained


class _Mosaic:
    """The picture so far. It grows as patches are laid over it."""

    def __init__(self) -> None:
        self._box: Box | None = None
        self._light, self._weight = np.empty((0, 0, 0), np.float32), np.empty((0, 0), np.float32)

    def add(self, patch: Patch) -> None:
        place = patch.box.within(self._grown_to_hold(patch))
        light, weight = place.cut(self._light), place.cut(self._weight)
        # Each has a faint say beyond the seam, for where the other did not look.
        new, old = patch.weight * (patch.newer + 1e-3), weight * (1.001 - patch.newer)
        light += (new / np.maximum(new + old, 1e-9))[..., None] * (patch.light - light)
        np.maximum(weight, patch.weight, out=weight)

    def picture(self) -> Array:
        return Box(*cv2.boundingRect((self._weight > 0).astype(np.uint8))).cut(self._light)

    def _grown_to_hold(self, patch: Patch) -> Box:
        boxes = [box for box in (self._box, patch.box) if box]
        x, y = min(box.x for box in boxes), min(box.y for box in boxes)
        whole = Box(x, y, max(b.x + b.width for b in boxes) - x, max(b.y + b.height for b in boxes) - y)
        light = np.zeros((whole.height, whole.width, patch.light.shape[2]), np.float32)
        weight = np.zeros(light.shape[:2], np.float32)
        if self._box:
            self._box.within(whole).cut(light)[:] = self._light
            self._box.within(whole).cut(weight)[:] = self._weight
        self._box, self._light, self._weight = whole, light, weight
        return whole
