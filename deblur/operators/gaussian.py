"""A Gaussian blur, with nothing beyond the border. It is its own adjoint."""

import cv2

from hybridcam.deblurring.arrays import Array


class GaussianBlur:
    """`sigma` is in pixels. The output has the input's shape."""

    def __init__(self, sigma: float) -> None:
        self.sigma = sigma

    def forward(self, image: Array) -> Array:
        return cv2.GaussianBlur(image, (0, 0), self.sigma, borderType=cv2.BORDER_CONSTANT).reshape(image.shape)

    def adjoint(self, image: Array) -> Array:
        return self.forward(image)
