"""One box of the scene, solved from all of the photos."""

from copy import copy
from dataclasses import replace

import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, size_of
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.methods.dual.agreement import CrossBlurComparison, ErrorModel, compare_photos
from hybridcam.deblurring.methods.dual.parallax import find_parallax
from hybridcam.deblurring.methods.dual.photo import Photo
from hybridcam.deblurring.methods.dual.shake import Shake
from hybridcam.deblurring.operators import Blur, Chain
from hybridcam.deblurring.operators.blur import BLOCK
from hybridcam.deblurring.operators.crop import Crop
from hybridcam.deblurring.operators.gaussian import GaussianBlur
from hybridcam.deblurring.optim.preconditioner import DataCurvature
from hybridcam.deblurring.optim.prior import Prior
from hybridcam.deblurring.optim.solver import PRIOR_STEPS, Observation, initial_guess, measure_curvature, solve
from hybridcam.deblurring.restore.check import blend, feathered
from hybridcam.deblurring.restore.highlights import lamp_box, with_lamps_apart
from hybridcam.deblurring.threads import parallel_map

FLOOR_WEIGHT = 0.3  # beside the first photo's
RIPPLE_REACH = 3  # around a lamp, in margins


class Window:
    """`image` is the sharp scene, from `margin` pixels before the box's corner, so that borders are solved for."""

    def __init__(self, photos: list[Photo], box: Box, shakes: list[Shake], softness_px: float = 0.0) -> None:
        self._photos, self._plain_views = photos, parallel_map(lambda photo: photo.view(box), photos)
        self._softening, self._soft_margin = (
            [GaussianBlur(softness_px)] if softness_px else [],
            int(np.ceil(3 * softness_px)),
        )
        self.box, self.views = box, list(self._plain_views)
        self.image, self.margin = np.empty(0, np.float32), 0
        self.trust = [np.ones((box.height, box.width, 1), np.float32)] * len(photos)
        self.precisions = [view.precision for view in self.views]
        self._curvature: DataCurvature | None = None  # kept while only the shakes change
        self.assume(shakes)

    def assume(self, shakes: list[Shake]) -> None:
        self._shakes = shakes
        self._blurs: list[Blur] = parallel_map(lambda shake: shake.blur(self.box), shakes)
        grown = max(max(max(blur.margin) for blur in self._blurs) + self._soft_margin - self.margin, 0)
        self.margin += grown
        if self.image.size and grown:
            self.image = np.pad(self.image, ((grown, grown), (grown, grown), (0, 0)), "edge")

    def agreements(self) -> list[CrossBlurComparison]:
        """Of the first photo with each of the others, before any parallax is taken out."""
        return parallel_map(lambda index: self._agreement(index, self._plain_views[index]), range(1, len(self.views)))

    def reconcile(self, agreements: list[CrossBlurComparison], errors: ErrorModel) -> list[CrossBlurComparison]:
        """Take out parallax. Where a photo still shows something else, the first is believed (equation 14)."""

        def reconcile_one(index: int) -> CrossBlurComparison:
            agreement, self.views[index] = agreements[index - 1], self._plain_views[index]
            if (parallax := find_parallax(agreement, errors.excess_noise)) is not None:
                self.views[index] = self._photos[index].view(self.box, parallax)
                agreement = self._agreement(index, self.views[index])
            self.trust[index] = agreement.trust(errors.excess_noise)
            return agreement

        return parallel_map(reconcile_one, range(1, len(self.views)))

    def weigh(self, errors: ErrorModel) -> None:
        self._curvature = None
        self.precisions = [
            errors.precision(view, max(blur.margin)) * trust
            for view, blur, trust in zip(self.views, self._blurs, self.trust, strict=True)
        ]

    def observations(self) -> list[Observation]:
        observations = []
        for view, blur, precision in zip(self.views, self._blurs, self.precisions, strict=True):
            x, y = (self.margin - margin for margin in blur.margin)
            crop = Crop((x, y), blur.source_size, (blur.source_size[0] + 2 * x, blur.source_size[1] + 2 * y))
            operator = Chain(*self._softening, crop, blur) if self._softening else Chain(crop, blur)
            observations.append(Observation(operator, view.light, precision, view.clipped))
        return observations

    def solve(self, prior: Prior, rounds: int, steps: int, floor: Array | None = None) -> None:
        """Improve `image`. `floor` is the least that each value in the box may be."""
        observations = self.observations()
        if not self.image.size:
            pairs = zip(observations, self.trust, strict=True)
            self.image = initial_guess([replace(each, precision=each.precision * (t > 0.5)) for each, t in pairs])
        if floor is not None:
            observations.append(self._at_least(floor))
        if self._curvature is None:
            self._curvature = measure_curvature(observations, self.image.shape)
        prior_steps = max(steps, PRIOR_STEPS)
        self.image = solve(observations, prior, self.image, rounds, steps, self._curvature, prior_steps=prior_steps)
        if floor is not None:
            self._solve_lamps(prior, floor)
            np.maximum(self.cut(self.box), floor, out=self.cut(self.box))

    def _at_least(self, floor: Array) -> Observation:
        inner = Crop((self.margin, self.margin), size_of(floor), size_of(self.image))
        weights, at_least = np.float32(FLOOR_WEIGHT) * self.precisions[0], np.ones(floor.shape, bool)
        return Observation(inner, floor, weights, at_least, tolerance=np.inf, pointwise=True)

    def _solve_lamps(self, prior: Prior, floor: Array) -> None:
        """Only as far as their streaks, and the ripples from those, reach."""
        if (lamps := lamp_box(self.image)) is None:
            return
        in_box = replace(lamps, x=lamps.x - self.margin, y=lamps.y - self.margin)
        part, box = self._part(in_box.grown((RIPPLE_REACH + 1) * self.margin + BLOCK, size_of(floor)))
        others = [part._at_least(as_image(box.cut(floor)))]
        solved = with_lamps_apart(part.observations(), prior, part.image, others)
        near = np.zeros(solved.shape[:2], bool)
        lamps.within(box).grown(RIPPLE_REACH * self.margin, size_of(solved)).cut(near)[:] = True
        Box(box.x, box.y, *size_of(solved)).cut(self.image)[:] = blend(part.image, solved, feathered(near, 2))

    def _part(self, wanted: Box) -> tuple["Window", Box]:
        """A window on whole blocks of this one, to be solved but not weighed again, and its box within this one."""
        x, y = wanted.x // BLOCK * BLOCK, wanted.y // BLOCK * BLOCK
        box, part = Box(x, y, wanted.x + wanted.width - x, wanted.y + wanted.height - y), copy(self)
        part.box = replace(box, x=self.box.x + x, y=self.box.y + y)
        part.views = [view.cropped(box) for view in self.views]
        part.precisions = [as_image(box.cut(precision)) for precision in self.precisions]
        part._blurs = parallel_map(lambda shake: shake.blur(part.box), self._shakes)
        size = (side + -side % BLOCK + 2 * self.margin for side in (box.width, box.height))
        part.image = as_image(Box(x, y, *size).cut(self.image))
        return part, box

    def cut(self, box: Box) -> Array:
        """The part of the sharp scene that lies in a box of the frame."""
        return box.within(self.box).cut(self.image[self.margin :, self.margin :])

    def _agreement(self, index: int, view: Frame) -> CrossBlurComparison:
        middle = np.array([self.box.x + self.box.width / 2, self.box.y + self.box.height / 2])
        kernels = [self._shakes[which].kernel_at(middle) for which in (0, index)]
        return compare_photos((self.views[0], self._blurs[0], kernels[0]), (view, self._blurs[index], kernels[1]))
