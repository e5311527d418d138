"""One frame's view of a layer: frame - background = blur(colour) - blur(matte) * background."""

from dataclasses import dataclass, replace

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.operators import Operator
from hybridcam.deblurring.restore.layers.layer import Layer, Patch


@dataclass(frozen=True)
class LayerObservation:
    """Everything here is cut to `box`."""

    box: Box
    frame: Frame
    background: Array
    blur: Operator  # from the canvas to the box, over the exposure

    def blurred(self, layer: Layer) -> Patch:
        return Patch(self.box, self.blur.forward(layer.image))

    def trusted(self, trust: Array) -> "LayerObservation":
        """With each pixel's precision scaled by `trust`, shaped (height, width) as the box is."""
        return replace(self, frame=replace(self.frame, precision=self.frame.precision * trust[..., None]))

    def change(self, blurred: Array) -> Array:
        """What a blurred layer adds to the background."""
        change: Array = blurred[..., :-1] - blurred[..., -1:] * self.background
        return change

    def residual(self, blurred: Array) -> Array:
        residual: Array = self.frame.light - self.background - self.change(blurred)
        return residual


def observe_layer(layer: Layer, frame: Frame, background: Array, trust: Array | None = None) -> LayerObservation | None:
    """None if the layer is out of view.

    `background` is what the whole frame would show without the layer. `trust`, shaped (height, width), scales the
    frame's precision: 0 where something stands in front.
    """
    box = layer.footprint(frame.size, frame.start_s, frame.end_s)
    if box is None:
        return None
    observed = layer.canvas.observe(layer.motion, frame, box=box)
    seen = LayerObservation(box, frame.cropped(box), np.ascontiguousarray(box.cut(background)), observed.operator)
    return seen if trust is None else seen.trusted(box.cut(trust))
