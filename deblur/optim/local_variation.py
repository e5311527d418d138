"""Total variation whose strength follows the scene, since photos come with no hint of how detailed it is."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.optim.prior import TotalVariation, WeightedLaplacian, display_slope

NEIGHBOURHOOD_PX = 21
LEAST_GRADIENT = 0.01


@dataclass(frozen=True)
class LocalVariation:
    """A gradient costs `strength` times its size beside its neighbours' mean: texture is kept, and flat areas flat."""

    strength: float

    def around(self, image: Array) -> WeightedLaplacian:
        plain = TotalVariation(1.0).around(image)
        gradient = np.square(display_slope(image)) / plain.weights
        usual = np.square(cv2.blur(np.sqrt(gradient), (NEIGHBOURHOOD_PX, NEIGHBOURHOOD_PX))) + np.float32(
            LEAST_GRADIENT
        )
        return replace(plain, weights=plain.weights * (np.float32(self.strength) / usual))
