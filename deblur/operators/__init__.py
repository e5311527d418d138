"""Linear operators between images, each with an exact adjoint."""

from hybridcam.deblurring.operators.base import Chain, Operator
from hybridcam.deblurring.operators.blur import Blur, block_centres
from hybridcam.deblurring.operators.colour_matrix import ColourMatrix
from hybridcam.deblurring.operators.downsample import Downsample
from hybridcam.deblurring.operators.patched import Patched
from hybridcam.deblurring.operators.warp import Warp

__all__ = ["Blur", "Chain", "ColourMatrix", "Downsample", "Operator", "Patched", "Warp", "block_centres"]
