"""First kernels, coarse to fine, from a part of the frame in which the blur is taken to be uniform."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, channel_mean, enlargement, smooth, translation
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.dual.kernels import centroid, radius_of, redrawn, spread_of
from hybridcam.deblurring.methods.dual.photo import Photo
from hybridcam.deblurring.methods.dual.uniform import SharedImage
from hybridcam.deblurring.motion.registration import Pyramid, align
from hybridcam.deblurring.threads import parallel_map

LARGEST_RADIUS = 60  # a path of 99 px need not be centred on its centroid
COARSEST_SIDE = 30
WINDOW = 400
JUDGING_STRENGTH = 0.3  # weak, so that a rival's misfit is its kernels' and not the prior's
SHARP_BENEFIT = 1.05  # of the doubt: a photo that is taken as sharp cannot be sharpened too much
RELAXATION = 0.75  # of the prior, from one round to the next
ENOUGH_SPREAD_PX = 2.3  # a kernel this large shows its shape


@dataclass(frozen=True)
class FirstKernels:
    kernels: list[Array]
    binning: int
    photos: list[Photo]  # at that binning, and aligned so that each kernel is about centred


def first_kernels(pyramid: dict[int, list[Photo]], rounds: int, feedback: int) -> FirstKernels:
    """`pyramid` holds the grey photos by their binning, which doubles from 1."""
    size = pyramid[1][0].size
    half_octaves = max(int(2 * np.log2(min(min(size) / COARSEST_SIDE, LARGEST_RADIUS / 3))), 0)
    kernels = [redrawn(smooth(np.pad(np.ones((1, 1), np.float32), 2), 0.6), 3)] * len(pyramid[1])
    photos, binning = pyramid[1], 1
    for level in reversed(range(half_octaves + 1)):
        zoom, binning, shrink = binning / 2 ** (level // 2), 2 ** (level // 2), np.sqrt(2) ** (level % 2)
        photos = [photo.placed_like(old, zoom) for photo, old in zip(pyramid[binning], photos, strict=True)]
        box = _busiest_box(photos[0].frame, round(WINDOW * shrink))
        planes, usable = zip(*(_plane(photo.view(box), shrink) for photo in photos), strict=True)
        limit = max(min(int(LARGEST_RADIUS / binning / shrink) + 2, min(planes[0].shape) // 4 - 1), 1)
        if level < half_octaves:
            kernels = [redrawn(k, int(np.sqrt(2) * radius_of(k)) + 1, np.sqrt(2)) for k in kernels]
        kernels = [redrawn(kernel, min(radius_of(kernel), limit)) for kernel in kernels]
        shared, one_sharp = _best_start(partial(SharedImage, planes, usable, kernels, limit), rounds)
        shape_shows = max(photos[0].size) * 2 > WINDOW and max(map(spread_of, shared.kernels)) >= ENOUGH_SPREAD_PX
        if level == 0 or (shrink == 1 and shape_shows):
            break
        to_full = translation(box.x, box.y) @ enlargement(shrink)
        whole = (box.width, box.height) == photos[0].size
        photos, kernels = _realigned(photos, list(planes), shared.kernels, to_full, 8 if whole else 0)
    for _ in range(0 if one_sharp else feedback):
        shared.improve(edges_only=False)
    return FirstKernels(shared.kernels, binning, photos)


def _best_start(begin: Callable[[], SharedImage], rounds: int) -> tuple[SharedImage, bool]:
    """Go on from the last scale, start afresh, or take one photo as sharp. Also says whether the last of these won."""

    def settled(shared: SharedImage) -> SharedImage:
        for turn in range(rounds):
            shared.improve(edges_only=True, strength=RELAXATION**turn)
        shared.improve(edges_only=False, strength=JUDGING_STRENGTH)
        return shared

    continued, fresh, plain = begin(), begin(), begin()
    fresh.restart()
    best = min(parallel_map(settled, (continued, fresh)), key=lambda rival: rival.misfit)
    plain.assume_one_sharp()
    kernels = plain.kernels
    plain.improve(edges_only=False, strength=JUDGING_STRENGTH)
    plain.kernels = kernels
    return (plain, True) if plain.misfit < SHARP_BENEFIT * best.misfit else (best, False)


def _busiest_box(frame: Frame, side: int) -> Box:
    """Where there is unclipped detail in every direction, the nearer the middle the better."""
    width, height = min(side, frame.size[0]), min(side, frame.size[1])
    if (width, height) == frame.size:
        return Box(0, 0, width, height)
    score = detail_map(frame, (width, height))
    rows, columns = (np.abs(np.linspace(-1, 1, length)) for length in score.shape)
    score *= 1 - 0.7 * np.maximum(rows[:, None], columns)
    inner = score[height // 2 :, width // 2 :][: frame.size[1] - height + 1, : frame.size[0] - width + 1]
    y, x = np.unravel_index(np.argmax(inner), inner.shape)
    return Box(int(x), int(y), width, height)


def detail_map(frame: Frame, window: tuple[int, int]) -> Array:
    """How much the window around each pixel can tell about a kernel: a grey frame's unclipped gradients, both ways."""
    plane = smooth(np.sqrt(np.maximum(channel_mean(frame.light), 0) + np.float32(0.005)), 1.5)
    clear = cv2.dilate(frame.clipped[..., 0].astype(np.uint8), np.ones((15, 15), np.uint8)) == 0
    across, down = (cv2.blur(np.abs(np.gradient(plane, axis=axis)) * clear, window) for axis in (1, 0))
    detail: Array = np.sqrt(np.maximum(across * down, 0))
    return detail


def _plane(view: Frame, shrink: float) -> tuple[Array, Array]:
    """The view's brightness, and how far each pixel is usable."""
    plane = view.light[..., 0]
    usable: Array = ((view.precision > 0) & ~view.clipped)[..., 0].astype(np.float32)
    if shrink == 1:
        return plane, usable
    size = int(view.size[0] / shrink), int(view.size[1] / shrink)
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    plane, usable = (
        cv2.warpAffine(smooth(a, 0.45), enlargement(shrink)[:2], size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
        for a in (plane, usable)
    )
    return plane, (usable > 0.9).astype(np.float32)


def _realigned(
    photos: list[Photo], planes: list[Array], kernels: list[Array], to_full: Array, parameters: int
) -> tuple[list[Photo], list[Array]]:
    """Centre the kernels and move the photos to match. Under each other's blur they can be aligned without bias."""
    centres = [centroid(kernel) for kernel in kernels]
    kernels = [
        redrawn(kernel, radius_of(kernel), centre=centre) for kernel, centre in zip(kernels, centres, strict=True)
    ]
    moved = [photos[0]]
    for photo, plane, kernel, centre in zip(photos[1:], planes[1:], kernels[1:], centres[1:], strict=True):
        change = translation(*(centre - centres[0]))
        if parameters and min(plane.shape) >= 96:
            ours, theirs = (
                Pyramid(as_image(cv2.filter2D(p, -1, k[::-1, ::-1])))
                for p, k in ((planes[0], kernel), (plane, kernels[0]))
            )
            ours.levels = ours.levels[:1]
            change = align(ours, theirs, change, parameters).homography
        moved.append(replace(photo, homography=photo.homography @ to_full @ change @ np.linalg.inv(to_full)))
    return moved, kernels
