"""A coarser sensor's view: out = rows @ image @ columns.T, a Gaussian filter sampled at every `step` pixels."""

import numpy as np
from scipy import sparse

from hybridcam.deblurring.arrays import Array, Size, enlargement


class Downsample:
    """The filter is renormalised at the border, so a flat image stays flat.

    Args:
        source_size: The input's (width, height).
        sigma: The Gaussian's, in the input's pixels.
        step: Input pixels to an output pixel, along a side.

    Attributes:
        size: The output's (width, height).
        from_source: The 3x3 map from the input's pixels to the output's.
    """

    def __init__(self, source_size: Size, sigma: float, step: int) -> None:
        self._columns, self._rows = (_filter_matrix(length, sigma, step) for length in source_size)
        self.size: Size = self._columns.shape[0], self._rows.shape[0]
        self.from_source = enlargement(1 / step)

    def forward(self, image: Array) -> Array:
        return _along_columns(self._columns, _along_rows(self._rows, image))

    def adjoint(self, image: Array) -> Array:
        return _along_rows(self._rows.T, _along_columns(self._columns.T, image))


def _filter_matrix(length: int, sigma: float, step: int) -> sparse.csr_array:
    centres = np.arange(max(length // step, 1))[:, None] * step + (step - 1) / 2
    reach = int(3 * sigma) + 1
    sources = np.floor(centres).astype(int) + np.arange(-reach, reach + 2)
    weights = np.exp(-0.5 * ((sources - centres) / max(sigma, 0.1)) ** 2) * (sources >= 0) * (sources < length)
    weights /= weights.sum(1, keepdims=True)
    kept = weights > 1e-3 * weights.max()
    weights = (weights / (weights * kept).sum(1, keepdims=True)).astype(np.float32)
    return sparse.csr_array((weights[kept], (np.nonzero(kept)[0], sources[kept])), (len(centres), length))


def _along_rows(matrix: sparse.sparray, image: Array) -> Array:
    filtered: Array = matrix @ image.reshape(len(image), -1)
    return filtered.reshape(-1, *image.shape[1:])


def _along_columns(matrix: sparse.sparray, image: Array) -> Array:
    return np.ascontiguousarray(_along_rows(matrix, image.swapaxes(0, 1)).swapaxes(0, 1))
