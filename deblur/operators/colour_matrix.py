"""Another camera's colour response: out[p] = matrix @ image[p]."""

import cv2

from hybridcam.deblurring.arrays import Array, as_image


class ColourMatrix:
    """`matrix` is (output channels, input channels)."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def forward(self, image: Array) -> Array:
        return as_image(cv2.transform(image, self.matrix))

    def adjoint(self, image: Array) -> Array:
        return as_image(cv2.transform(image, self.matrix.T.copy()))
