"""Joint deconvolution (section 4), a tile at a time so that memory does not grow with the frame."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hybridcam.deblurring.arrays import Array, anchor_points, channel_mean, smooth
from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.methods.dual.estimation import Estimate
from hybridcam.deblurring.methods.dual.highlights import light_floor
from hybridcam.deblurring.methods.dual.window import Window
from hybridcam.deblurring.optim.local_variation import LocalVariation
from hybridcam.deblurring.optim.solver import compare
from hybridcam.deblurring.restore.tiles import FADE_PX, tiles_of

LARGEST_TILE = 1100 * 1100
SPARE_PX = 16  # of context beyond what the fade and the blur need
PRIOR_STRENGTH = 0.26
KEPT_SOFTNESS = 0.5  # nothing in soft photos says where the finest detail lies, so edges would come out ragged


@dataclass(frozen=True)
class Deconvolved:
    light: Array
    weights: list[Array]  # for each photo, (height, width) from 0 to 255: how much of its weight each pixel kept


def deconvolve(
    estimate: Estimate, region: Box, rounds: int, steps: int, advance: Callable[[float], None]
) -> Deconvolved:
    photos, size = estimate.photos, estimate.photos[0].size
    reach = int(1.5 * max(np.abs(shake.displacements(anchor_points(size))).max() for shake in estimate.shakes))
    light = np.zeros((region.height, region.width, photos[0].frame.light.shape[2]), np.float32)
    weights = [np.zeros(light.shape[:2], np.uint8) for _ in photos]
    tiles = tiles_of(region, size, LARGEST_TILE, FADE_PX + SPARE_PX + reach)
    for tile in tiles:
        box, shares = tile.shares(region)
        window = Window(photos, tile.context, estimate.shakes, estimate.softness_px)
        window.reconcile(window.agreements(), estimate.errors)
        window.weigh(estimate.errors)
        window.solve(
            LocalVariation(PRIOR_STRENGTH * window.views[0].measured_share),
            rounds,
            steps,
            light_floor(window.views, window.margin),
        )
        sharp = smooth(window.cut(window.box), KEPT_SOFTNESS * estimate.softness_px + 0.01)
        box.within(region).cut(light)[:] += box.within(window.box).cut(sharp) * shares[..., None]
        for kept, trust, observation in zip(weights, window.trust, window.observations(), strict=True):
            share = (
                trust[..., 0]
                * channel_mean(compare(observation, window.image).weights)
                / (channel_mean(observation.precision) + 1e-9)
            )
            box.within(region).cut(kept)[:] = np.rint(255 * box.within(window.box).cut(share).clip(0, 1))
        advance(1 / len(tiles))
    return Deconvolved(light, weights)
