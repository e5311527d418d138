"""Put the sharp objects back into a frame, and leave the rest of it as it was recorded."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, channel_max, channel_mean, labelled, smooth
from hybridcam.deblurring.frames import Frame, ObjectTrack, SharpFrame
from hybridcam.deblurring.methods.varying.background import rebinned
from hybridcam.deblurring.methods.varying.occlusion import clear_of
from hybridcam.deblurring.methods.varying.recovery import RestoredObject
from hybridcam.deblurring.methods.varying.tracking import SMALLEST_AREA
from hybridcam.deblurring.methods.varying.window import Window
from hybridcam.deblurring.restore.layers import LayerObservation, Patch, observe_layer
from hybridcam.deblurring.restore.layers.layer import FAINTEST
from hybridcam.deblurring.restore.layers.tracks import track_of
from hybridcam.deblurring.restore.outlines import with_outline
from hybridcam.deblurring.sensor.response import SRGB

RIM_PX = 4  # of feathering around an object's blur; beyond it the frame is untouched
MOST_UNEXPLAINED = 0.1  # of the squared change that an object makes to a frame, beyond the noise
STREAK_EXPOSURES = 2.5


@dataclass(frozen=True)
class _Placed:
    """An object in one frame."""

    number: int
    found: RestoredObject
    seen: LayerObservation
    reach: Array  # (height, width, 1) in the observation's box: 1 where its blur is, fading to 0 around that
    sharp: Patch


def compose(window: Window, objects: list[RestoredObject], index: int, source: int, save: frozenset[str]) -> SharpFrame:
    frame, placed, notes, blurred = window.frames[index], [], [], _unfollowed(window, index)
    if blurred.any():
        notes.append("something that changes could not be followed, and was kept as recorded")
    for number, found in enumerate(objects, 1):
        each = _place(window, found, index, number)
        if each and _unexplained(each, window.noise_ratio) > MOST_UNEXPLAINED:
            notes.append("an object was left blurred: it does not move as one flat, rigid piece")
            each.seen.box.cut(blurred)[:] |= each.reach[..., 0] > 0.5
        elif each:
            placed.append(each)
    if len(placed) > 1:
        placed.sort(key=lambda each: -_misfit_in_overlap(each))
    empty = frame.light.copy()
    for each in placed:
        part = each.seen.box.cut(empty)
        part += each.reach * (each.seen.background - part)
        if (
            each.reach[..., 0] * each.seen.box.cut(window.background.guessed) > 0.5 + each.sharp.matte[..., 0].clip(0)
        ).any():
            notes.append("no frame shows the background right beside an object, so it was filled in from around")
    extras = {}
    if "streaks" in save:
        extras["streaks"] = SRGB.encode(_with_objects(_with_streaks(empty, placed, frame), placed), 16)
    if "mattes" in save:
        extras |= {f"mattes-{each.number}": _whole(each.sharp, frame)[..., -1:].clip(0, 1) for each in placed}
    if "cutouts" in save:
        extras |= {f"cutouts-{each.number}": _cutout(_whole(each.sharp, frame)) for each in placed}
    paths = np.array([_path(each) for each in placed]).reshape(len(placed), 9, 2)
    tracks = _tracks(window, placed, index) if "tracks" in save else []
    sharp = SharpFrame(_with_objects(empty, placed), frame.middle_s, source, paths, sorted(set(notes)), extras)
    return with_outline(replace(sharp, tracks=tracks), blurred)


def _unfollowed(window: Window, index: int) -> Array:
    """A bool plane of the frame: the patches of change that are too large for fringes of the tracks."""
    tracked = np.any([track.mask(index, window.survey.size, 6) for track in window.tracks], 0)
    loose = window.changed[index] & ~tracked
    labels = labelled(cv2.dilate(loose.astype(np.uint8), np.ones((5, 5), np.uint8)))
    areas, touching = (np.bincount(labels[part], minlength=labels.max() + 1) for part in (loose, tracked))
    large = areas > np.where(touching > 0, max(10 * SMALLEST_AREA, 0.3 * tracked.sum()), 2 * SMALLEST_AREA)
    return rebinned(large[labels], window.survey.binning, window.frames[index].size) > 0


def _tracks(window: Window, placed: list[_Placed], index: int) -> list[ObjectTrack]:
    times_s, frame = window.times_s[index : index + 2], window.frames[index]
    return [track for each in placed if (track := track_of(each.found.layer, times_s, frame.end_s, frame.size))]


def _place(window: Window, found: RestoredObject, index: int, number: int) -> _Placed | None:
    frame, free = window.frames[index], window.free_of_others(found.track, index, 1)
    seen = observe_layer(found.layer, frame, window.background.light, free) if index in found.track.shifts else None
    sharp = found.layer.at(frame.size, frame.middle_s)
    if seen is None or sharp is None:
        return None
    blurred = seen.blurred(found.layer)
    touched = smooth(channel_max(np.abs(blurred.image)), 1.0) > FAINTEST
    if not touched.any():
        return None
    grown = cv2.dilate(touched.astype(np.float32), np.ones((3, 3), np.uint8), iterations=RIM_PX)
    reach = cv2.blur(grown, (RIM_PX + 1, RIM_PX + 1))[..., None]
    image = seen.box.cut(_whole(sharp, frame)) * reach
    return _Placed(number, found, seen.trusted(seen.box.cut(clear_of(found.visibility))), reach, Patch(seen.box, image))


def _unexplained(each: _Placed, noise_ratio: float) -> float:
    seen = each.seen
    weights = seen.frame.precision * each.reach * ~seen.frame.clipped
    noise = 3 * noise_ratio * float((np.sign(weights) * each.reach).sum())
    residual = seen.residual(seen.blur.forward(each.found.layer.image))
    left, whole = (float((weights * np.square(x)).sum()) for x in (residual, seen.frame.light - seen.background))
    return (left - noise) / max(whole, 1)


def _misfit_in_overlap(each: _Placed) -> float:
    """Where objects overlap, the one in front is the one that explains the frame."""
    blurred = each.seen.blur.forward(each.found.layer.image)
    overlap = (blurred[..., -1] > 0.9) & ~each.seen.frame.precision.any(2)
    return float(np.abs(each.seen.residual(blurred)[overlap]).mean()) if overlap.any() else 0.0


def _visible(patch: Patch, found: RestoredObject) -> Patch:
    return replace(patch, image=patch.image * patch.box.cut(found.visibility)[..., None])


def _with_objects(light: Array, placed: list[_Placed]) -> Array:
    for each in placed:
        light = _visible(each.sharp, each.found).over(light)
    return light


def _with_streaks(light: Array, placed: list[_Placed], frame: Frame) -> Array:
    """Each object's trail, as a long exposure that ends at the instant shown would draw it (figure 1)."""
    length_s = STREAK_EXPOSURES * frame.exposure_s
    before = replace(frame, start_s=frame.middle_s - length_s, exposure_s=length_s)
    for each in placed:
        if seen := observe_layer(each.found.layer, before, light):
            light = _visible(seen.blurred(each.found.layer), each.found).over(light)
    return light


def _whole(patch: Patch, frame: Frame) -> Array:
    image = np.zeros((*frame.light.shape[:2], patch.image.shape[2]), np.float32)
    patch.box.cut(image)[:] = patch.image
    return image


def _cutout(image: Array) -> Array:
    """16-bit sRGB with straight alpha, and with whatever an occluder hid."""
    matte = image[..., -1:].clip(0, 1) * (image[..., -1:] > FAINTEST)
    colour = np.broadcast_to(image[..., :-1] / np.maximum(matte, FAINTEST) * (matte > 0), (*matte.shape[:2], 3))
    return np.dstack([SRGB.encode(colour, 16), np.rint(matte * 65535).astype(np.uint16)])


def _path(each: _Placed) -> Array:
    """The streak that the object's middle draws."""
    frame, box = each.seen.frame, each.seen.box
    moments = cv2.moments(channel_mean(each.reach))
    middle = np.array([moments["m10"], moments["m01"]]) / moments["m00"] + (box.x, box.y)
    then = np.array([frame.middle_s])
    return np.array(
        [
            each.found.layer.motion.transform_points(middle, then, t)[0]
            for t in np.linspace(frame.start_s, frame.end_s, 9)
        ]
    )
