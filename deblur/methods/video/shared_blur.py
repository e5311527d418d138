"""Notice a streak that all frames share, which the motion between them cannot explain (Zhang and Yang, section 4.2).

A straight streak erases evenly spaced frequencies, and so leaves a trough in the cepstrum at its own length.
"""

import numpy as np

from hybridcam.deblurring.arrays import Array, channel_mean
from hybridcam.deblurring.frames import Frame

TILE = 64
FEWEST_TILES, MOST_TILES = 6, 48
LENGTHS_PX = 3.5, 28.0  # lenses and sharpening leave troughs nearer than the first
DEEP_ENOUGH = 0.1  # a streak with no noise reaches 1, and edges and textures a few hundredths


def shows_streak(frame: Frame, unmoved: Array) -> bool:
    """Whether there is one in the parts that a bool plane says should be sharp."""
    return trough_depth(frame, unmoved) > DEEP_ENOUGH


def trough_depth(frame: Frame, unmoved: Array) -> float:
    """Of the deepest trough in the mean cepstrum of the tiles that lie wholly in `unmoved`."""
    step = max(TILE // 2, int(np.sqrt(unmoved.size / MOST_TILES)))
    if min(frame.size) < TILE:
        return 0.0
    tiles, masks = (
        np.lib.stride_tricks.sliding_window_view(plane, (TILE, TILE))[::step, ::step]
        for plane in (channel_mean(frame.light), unmoved)
    )
    tiles = tiles[masks.all((2, 3))]
    if len(tiles) < FEWEST_TILES:
        return 0.0
    window = np.outer(*[np.hanning(TILE)] * 2)
    power = np.abs(np.fft.rfft2((tiles - tiles.mean((1, 2), keepdims=True)) * window)) ** 2
    cepstrum = np.fft.irfft2(np.log(power + 1e-10).mean(0))
    lengths = np.hypot(*np.meshgrid(*[np.fft.fftfreq(TILE, 1 / TILE)] * 2))
    return -float(cepstrum[(lengths > LENGTHS_PX[0]) & (lengths < LENGTHS_PX[1])].min())
