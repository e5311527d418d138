"""Compile the solver's loops in other processes, into numba's cache, while this one does something else."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import psutil

SIZE = 32, 32
NICENESS = 3  # behind the cameras, but not so far that a busy machine never gets to them


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Waits for them at the end. Whatever they fail to compile is compiled on first use as usual."""
    quiet = subprocess.DEVNULL
    children = [
        psutil.Popen([sys.executable, "-P", "-m", __name__, part], stdin=quiet, stdout=quiet, stderr=quiet)
        for part in PARTS
    ]
    try:
        for child in children:
            with suppress(psutil.Error):
                child.nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", NICENESS))
        yield
        for child in children:
            child.wait()
    finally:
        for child in children:
            with suppress(psutil.Error):
                child.kill()
                child.wait()


def _operators() -> None:
    from hybridcam.deblurring.operators import Blur, Chain, Warp, block_centres

    blur = Blur(0 * block_centres(SIZE)[None], SIZE)
    scattered = np.random.default_rng(0).uniform(0, SIZE[0], (*SIZE, 2))
    operator = Chain(Warp(scattered, SIZE), Warp(blur.source_points(), SIZE), blur)
    operator.adjoint(operator.forward(np.zeros((*SIZE, 1), np.float32)))


def _solver() -> None:
    from hybridcam.deblurring.frames import Frame
    from hybridcam.deblurring.motion.refine import PixelSamples, SampledResiduals, refine_motion
    from hybridcam.deblurring.motion.spline import HomographySpline
    from hybridcam.deblurring.operators.crop import Crop
    from hybridcam.deblurring.optim.prior import TotalVariation
    from hybridcam.deblurring.optim.solver import Observation, solve
    from hybridcam.deblurring.restore.canvas import Canvas

    image = np.random.default_rng(0).random((*SIZE, 1), np.float32)
    solve([Observation(Crop((0, 0), SIZE, SIZE), image, image)], TotalVariation(1), image, 1, 1)
    samples = PixelSamples.of(Frame(image, image, image > 1, 0, 1), np.zeros(1), 10)
    cameras = [SampledResiduals([samples], image[..., 0], np.eye(3), np.eye(3))]
    refine_motion(HomographySpline(SIZE, 0, 1, np.zeros((4, 8))), Canvas(0, (0, 0), SIZE), cameras, 1)


PARTS = {"operators": _operators, "solver": _solver}

if __name__ == "__main__":
    PARTS[sys.argv[1]]()
