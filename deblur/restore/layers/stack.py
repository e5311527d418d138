"""A layer among others: what lies behind it and in front of it in one observation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image
from hybridcam.deblurring.restore.layers.layer import Layer
from hybridcam.deblurring.restore.layers.observation import LayerObservation
from hybridcam.deblurring.sensor.noise import with_more_noise

_SQUARE = np.ones((5, 5), np.uint8)


@dataclass(frozen=True)
class Surroundings:
    """All are an observation's slices, stacked. The other layers are blurred, and listed back to front."""

    background: Array  # its light, and last how far that may be off
    behind: Sequence[Array]
    in_front: Sequence[Array]
    layer_error: float  # how far their light may be off

    def around(self, layer: Layer, plain: LayerObservation) -> LayerObservation:
        """The observation with these surroundings. Their errors count as noise, or the layer would explain them."""
        behind, through = self._over(self.background, self.behind), self._clear(self.in_front)
        front = self._over(np.zeros_like(behind), self.in_front) if self.in_front else np.float32(0)
        surely_opaque = as_image(cv2.erode(layer.image[..., -1].clip(0, 1), _SQUARE))
        showing = behind.copy()
        showing[..., -1:] *= (1 - plain.blur.forward(surely_opaque)).clip(0, 1)
        whole = plain.over_slices(showing if through is None else front + through * showing)
        light = as_image(whole[..., :-1] if plain.colour is None else cv2.transform(whole[..., :-1], plain.colour))
        frame = replace(plain.frame, precision=with_more_noise(plain.frame.precision, np.square(whole[..., -1:])))
        return replace(plain, frame=frame, background=light, behind=as_image(behind[..., :-1]), through=through)

    def background_share(self, blurred: Array) -> Array:
        """Of each slice's light, with the layer itself `blurred` as the others are."""
        share = self._clear([*self.behind, blurred, *self.in_front])
        assert share is not None
        return share

    def _over(self, under: Array, layers: Sequence[Array]) -> Array:
        for each in layers:
            matte = each[..., -1:]
            under = np.dstack([each[..., :-1], np.float32(self.layer_error) * matte]) + (1 - matte) * under
        return under

    @staticmethod
    def _clear(layers: Sequence[Array]) -> Array | None:
        return as_image(np.prod([(1 - each[..., -1:]).clip(0, 1) for each in layers], 0)) if layers else None
