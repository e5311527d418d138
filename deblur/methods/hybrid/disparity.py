"""Cameras that sit side by side see each depth at its own offset. Find it for the background and for each object.

As for the pair's registration, a slow frame is compared with the fast frames' average, which has the same blur.
"""

from dataclasses import replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, project, size_of, translation
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.hybrid.exposure_pair import average_during
from hybridcam.deblurring.methods.hybrid.objects import MovingObject
from hybridcam.deblurring.methods.hybrid.pair_registration import PairRegistration, fit_colour
from hybridcam.deblurring.motion.registration import Pyramid, align
from hybridcam.deblurring.motion.tracking.sequence import levelled

WIDEST = 0.12  # of the frame's width
CLEARLY_BETTER = 0.5  # of the squared error at no offset
FEWEST_PIXELS = 12
ROLLING_BANDS = 12


def at_their_depths(
    objects: list[MovingObject], slow: list[Frame], fast: list[Frame], registration: PairRegistration
) -> tuple[PairRegistration, list[Array]]:
    """The background's registration, which is the given one unless that was an object's; and each one's disparity."""
    pairs = [(frame, average) for frame in slow if (average := _average(frame, fast, registration)) is not None]
    if not pairs:
        return registration, [np.zeros(2)] * len(objects)
    size = size_of(pairs[0][1])

    def covered(some: list[MovingObject], frame: Frame, instants: Array, margin: float) -> Array:
        plane = np.zeros(size[::-1], bool)
        for each in some:
            each.mark(plane, frame.start_s + frame.exposure_s * instants, margin, np.linalg.inv(registration.to_slow))
        return plane

    bare = [~covered(objects, frame, np.linspace(0, 1, 3), 2) for frame, _ in pairs]
    fitted, views = registration, _views(registration, pairs)
    inner = np.pad(
        np.ones((size[1] * 3 // 4, size[0] * 3 // 4), bool), [(n // 8, n - n * 3 // 4 - n // 8) for n in size[::-1]]
    )
    if (offset := _offset(views, [mask & inner for mask in bare])).any():
        frame, average = pairs[len(pairs) // 2]
        seen = Pyramid(registration.seen(frame.light, size)[0])
        change = align(Pyramid(average, bare[len(pairs) // 2]), seen, translation(*offset)).homography
        fitted = fit_colour(replace(registration, to_slow=registration.to_slow @ change), pairs[:1])[0]
        views = _views(fitted, pairs)

    def disparity(each: MovingObject) -> Array:
        offset = _offset(views, [covered([each], frame, np.array([0.5]), -1) for frame, _ in pairs])
        middle = project(np.linalg.inv(registration.to_slow) @ each.path.pose(each.anchor_s), each.path.local.centre)
        return np.asarray(project(fitted.to_slow, middle) - project(fitted.to_slow, middle + offset))

    return fitted, [disparity(each) for each in objects]


def _average(frame: Frame, fast: list[Frame], registration: PairRegistration) -> Array | None:
    """Under a rolling shutter, each band of rows over its own exposure."""
    (width, height), bands = fast[0].size, []
    for rows in np.array_split(np.arange(height), ROLLING_BANDS if frame.shutter.per_row_s else 1):
        delay_s = frame.shutter.delays_s(project(registration.to_slow, np.array([width / 2, rows.mean()]))[1])
        if (average := average_during(replace(frame, start_s=frame.start_s + float(delay_s)), fast)) is None:
            return None
        bands.append(average[rows])
    return np.concatenate(bands)


def _views(registration: PairRegistration, pairs: list[tuple[Frame, Array]]) -> list[tuple[Array, Array]]:
    """Each slow frame as the fast camera would see it, and what that did see."""
    seen = (registration.in_fast_colours(registration.seen(slow.light, size_of(fast))[0]) for slow, fast in pairs)
    return [(levelled(own, 0.7), levelled(fast, 0.7)) for own, (_, fast) in zip(seen, pairs, strict=True)]


def _offset(views: list[tuple[Array, Array]], masks: list[Array]) -> Array:
    """From the masked fast pixels to their match in the slow view; zero unless another offset is clearly better."""
    reach = int(WIDEST * masks[0].shape[1]) + 2
    errors = np.zeros((2 * reach + 1, 2 * reach + 1), np.float32)
    for (slow, fast), mask in zip(views, masks, strict=True):
        if mask.sum() >= FEWEST_PIXELS:
            box = Box(*cv2.boundingRect(mask.astype(np.uint8)))
            padded = cv2.copyMakeBorder(slow, reach, reach, reach, reach, cv2.BORDER_REPLICATE)
            area = replace(box, width=box.width + 2 * reach, height=box.height + 2 * reach).cut(padded)
            errors += cv2.matchTemplate(area, box.cut(fast), cv2.TM_SQDIFF, mask=box.cut(mask).astype(np.float32))
    x, y = cv2.minMaxLoc(errors)[2]
    if not (errors[y, x] < CLEARLY_BETTER * errors[reach, reach] and 0 < x < 2 * reach and 0 < y < 2 * reach):
        return np.zeros(2)
    lines = errors[y, x - 1 : x + 2], errors[y - 1 : y + 2, x]
    return np.add((x - reach, y - reach), [(a - c) / (2 * max(a - 2 * b + c, 1e-12)) for a, b, c in lines])
