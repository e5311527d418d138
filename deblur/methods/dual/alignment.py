"""Bring the photos into the first one's geometry and brightness, or find that they show different scenes."""

from dataclasses import replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, Size, anchor_points, as_image, channel_mean, project, size_of, smooth
from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Frame
from hybridcam.deblurring.methods.dual.highlights import with_shoulder_clipped
from hybridcam.deblurring.methods.dual.photo import Photo
from hybridcam.deblurring.methods.dual.tone import match_tone
from hybridcam.deblurring.motion.registration import Alignment, Pyramid, align, align_afar

WORKING_SIDE = 256  # at this size even a long blur leaves the photos alike
SURE_LIKENESS, LEAST_LIKENESS = 0.8, 0.45
LEAST_OVERLAP = 0.25
TURNS_DEGREES = (8, -8, 16, -16, 28, -28, 45, -45, 90, -90, 180)


def align_photos(frames: list[Frame]) -> list[Photo]:
    frames = [with_shoulder_clipped(frame) for frame in frames]
    size = frames[0].size
    factor = max(min(round(max(size) / WORKING_SIDE), min(size) // 32), 1)
    photos = [Photo(frame, np.eye(3), size) for frame in frames]
    first = frames[0].binned(factor)
    for index in range(1, len(photos)):
        small = photos[index].binned(factor)
        homography = _find_homography(first.light, small.frame.light)
        if homography is None:
            raise DeblurError(
                f"photo {index + 1} cannot be aligned with the first: they seem to show different scenes, or too "
                "little detail. Give photos of one scene, taken from one place"
            )
        small = replace(small, homography=homography)
        photos[index] = replace(
            photos[index].placed_like(small, factor), frame=match_tone(frames[index], first, small.view())
        )
    return photos


def _find_homography(first: Array, second: Array) -> Array | None:
    # A square root turns a gain into a gain only where the offset under it is negligible.
    first, second = (as_image(image / max(float(image.mean()), 1e-6) * 0.2) for image in (first, second))
    pyramids = Pyramid(first), Pyramid(second)

    def judged(found: Alignment) -> tuple[float, Array]:
        return _likeness(first, second, found.homography), found.homography

    best = judged(align_afar(*pyramids) if first.shape == second.shape else align(*pyramids))
    for degrees in TURNS_DEGREES:
        if best[0] > SURE_LIKENESS:
            break
        turn = _turn(size_of(first), size_of(second), degrees)
        turned = as_image(_pulled_back(second, turn, size_of(first)))
        start = turn @ align_afar(pyramids[0], Pyramid(turned)).homography
        best = max(best, judged(align(*pyramids, start)), key=lambda pair: pair[0] - 0.05 * (pair is not best))
    return best[1] if best[0] > LEAST_LIKENESS else None


def _turn(first: Size, second: Size, degrees: float) -> Array:
    matrix = np.vstack([cv2.getRotationMatrix2D(tuple(anchor_points(first)[4]), degrees, 1), [0, 0, 1]])
    matrix[:2, 2] += anchor_points(second)[4] - anchor_points(first)[4]
    return matrix


def _pulled_back(image: Array, homography: Array, size: Size, border: int = cv2.BORDER_REPLICATE) -> Array:
    return cv2.warpPerspective(
        image, homography, size, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, borderMode=border
    )


def _likeness(first: Array, second: Array, homography: Array) -> float:
    """The correlation of mid-sized detail. Any two scenes can be bent to agree in their shading, but not in that."""
    size = size_of(first)
    corners = project(homography, anchor_points(size))
    stretch = (
        np.linalg.norm(corners - corners[4], axis=1).sum()
        / np.linalg.norm(anchor_points(size) - anchor_points(size)[4], axis=1).sum()
    )
    shown = _pulled_back(np.ones(second.shape[:2], np.float32), homography, size, cv2.BORDER_CONSTANT) > 0.99
    if not 0.6 < stretch < 1.6 or shown.mean() < LEAST_OVERLAP:
        return 0.0
    sigma, details = max(size) / 90, []
    for image in (first, as_image(_pulled_back(second, homography, size))):
        plane = np.sqrt(np.maximum(channel_mean(image), 0) + np.float32(0.005))
        detail = smooth(plane, sigma) - smooth(plane, 2.5 * sigma)
        if detail.std() < 1e-4:
            return 0.0
        # Evening out the contrast keeps one bright occluder, or one chance edge, from deciding.
        energy = smooth(detail**2, 3 * sigma)
        details.append((detail / np.sqrt(energy + 0.2 * energy.mean() + 1e-10))[shown])
    return float(details[0] @ details[1] / (np.linalg.norm(details[0]) * np.linalg.norm(details[1]) + 1e-9))
