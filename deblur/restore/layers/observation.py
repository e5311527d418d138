"""One frame's view of a layer: frame - background = blur(colour) - blur(matte) * background.

That holds while what lies behind and in front stands still. Where it does not, the exposure is cut into slices,
in each of which it nearly does. Slices also keep the PSF of a turning object even within each block.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, per_pixel
from hybridcam.deblurring.frames import Box, Frame
from hybridcam.deblurring.motion.base import Motion
from hybridcam.deblurring.operators import ColourMatrix, Operator
from hybridcam.deblurring.restore.canvas import Canvas
from hybridcam.deblurring.restore.layers.layer import Layer, Patch


@dataclass(frozen=True)
class LayerObservation:
    """Everything here is cut to `box`. Slices are stacked as one tall image."""

    box: Box
    frame: Frame
    background: Array  # what the frame would show without the layer
    blur: Operator  # from the canvas to each slice
    behind: Array  # what lies behind the layer in each slice
    through: Array | None = None  # (slices * height, width, 1): the share of its light that passes what is in front
    colour: Array | None = None  # the frame's channels from the layer's, if they are another camera's

    def blurred(self, layer: Layer) -> Patch:
        return Patch(self.box, self.over_slices(self.blur.forward(layer.image)))

    def trusted(self, trust: Array) -> "LayerObservation":
        """With each pixel's precision scaled by `trust`, shaped (height, width) as the box is."""
        return replace(self, frame=replace(self.frame, precision=per_pixel(self.frame.precision, trust)))

    def over_slices(self, stacked: Array) -> Array:
        """The mean of the slices."""
        height = self.box.height
        return stacked if len(stacked) == height else stacked.reshape(-1, height, *stacked.shape[1:]).mean(0)

    def change(self, blurred: Array) -> Array:
        """What a layer, blurred by `blur`, adds to the background."""
        *colour, matte = cv2.split(blurred)
        change = as_image(cv2.merge(colour)) - per_pixel(self.behind, matte)
        change = self.over_slices(change if self.through is None else per_pixel(change, self.through[..., 0]))
        return change if self.colour is None else ColourMatrix(self.colour).forward(change)

    def residual(self, blurred: Array) -> Array:
        residual: Array = self.frame.light - self.background - self.change(blurred)
        return residual


def observe_layer(layer: Layer, frame: Frame, background: Array, trust: Array | None = None) -> LayerObservation | None:
    """Over a background that stands still; None if the layer is out of view.

    `background` is what the whole frame would show without the layer. `trust`, shaped (height, width), scales the
    frame's precision: 0 where something stands in front.
    """
    box = layer.footprint(frame.size, *frame.span_s)
    if box is None:
        return None
    behind = np.ascontiguousarray(box.cut(background))
    seen = LayerObservation(
        box, frame.cropped(box), behind, sliced_blur(layer.canvas, layer.motion, frame, box), behind
    )
    return seen if trust is None else seen.trusted(box.cut(trust))


def sliced_blur(canvas: Canvas, motion: Motion, frame: Frame, box: Box, slices: int = 1) -> Operator:
    """From a canvas to the `box` of each of that many equal slices of a frame's exposure."""
    length_s = frame.exposure_s / slices
    parts = (replace(frame, start_s=frame.start_s + k * length_s, exposure_s=length_s) for k in range(slices))
    operators = [canvas.observe(motion, part, box=box).operator for part in parts]
    return operators[0] if slices == 1 else _Stacked(operators)


@dataclass(frozen=True)
class _Stacked:
    """Operators with outputs of one size, one below another."""

    parts: list[Operator]

    def forward(self, image: Array) -> Array:
        return np.concatenate([part.forward(image) for part in self.parts])

    def adjoint(self, image: Array) -> Array:
        total, *others = (
            part.adjoint(rows) for part, rows in zip(self.parts, np.split(image, len(self.parts)), strict=True)
        )
        for other in others:
            total += other
        return total
