"""Keys' cubic interpolation (a = -1/2), which the warp and the blur both use."""

import numpy as np

from hybridcam.deblurring.operators.simd import inlined

# Row k holds the coefficients of fraction**k in the weights of the samples at -1, 0, 1 and 2.
COEFFICIENTS = np.array([[0, 1, 0, 0], [-0.5, 0, 0.5, 0], [1, -2.5, 2, -0.5], [-0.5, 1.5, -1.5, 0.5]], np.float32)


@inlined
def cubic_weight(sample: int, fraction: float) -> float:
    c = COEFFICIENTS
    return ((c[3, sample] * fraction + c[2, sample]) * fraction + c[1, sample]) * fraction + c[0, sample]  # type: ignore[no-any-return]
