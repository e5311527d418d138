"""What every linear operator offers, and chains of them."""

from typing import Protocol

from hybridcam.deblurring.arrays import Array


class Operator(Protocol):
    """A linear map between images with an exact adjoint: <forward(x), y> = <x, adjoint(y)>.

    Both directions leave their argument alone and return an array that the caller may change.
    """

    def forward(self, image: Array) -> Array:
        """From a contiguous float32 (height, width, channels) image to another, which may differ in all three."""

    def adjoint(self, image: Array) -> Array:
        """The transpose: from an image shaped as `forward`'s output to one shaped as its input."""


class Chain:
    """Operators applied one after another, in the order given."""

    def __init__(self, first: Operator, *rest: Operator) -> None:
        self.steps = (first, *rest)

    def forward(self, image: Array) -> Array:
        for step in self.steps:
            image = step.forward(image)
        return image

    def adjoint(self, image: Array) -> Array:
        for step in reversed(self.steps):
            image = step.adjoint(image)
        return image


def require_shape(image: Array, size: tuple[int, int]) -> None:
    """Guard the compiled loops, which trust the layout that they are given."""
    if image.ndim != 3 or image.shape[1::-1] != size or image.dtype != "float32" or not image.flags.c_contiguous:
        raise ValueError(f"expected a contiguous float32 image of {size}, got {image.dtype} {image.shape}")
