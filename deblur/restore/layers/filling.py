"""Fill in background that no frame shows."""

import cv2
import numpy as np

from hybridcam.deblurring.arrays import Array, as_image, bin_pixels


def filled(light: Array, known: Array) -> Array:
    """A smooth continuation of the pixels of the bool plane `known`, from ever coarser averages of them."""
    if known.all() or min(known.shape) < 2:
        return light if known.all() else np.broadcast_to(light.sum((0, 1)) / max(known.sum(), 1), light.shape)
    share = bin_pixels(known.astype(np.float32), 2)
    coarse = filled(bin_pixels(light * known[..., None], 2) / np.maximum(share, 0.1), share[..., 0] > 0)
    return np.where(known[..., None], light, as_image(cv2.resize(as_image(coarse), known.shape[::-1])))
