"""How much work each step of the hybrid method gets at each quality.

Priors start strong, which keeps a wrong path from being explained by ringing, and are relaxed as the paths improve.
"""

from dataclasses import dataclass, replace

from hybridcam.deblurring.restore.dense_flow import FlowSettings
from hybridcam.deblurring.restore.rigid import PyramidLevel


@dataclass(frozen=True)
class HybridSettings:
    camera: list[PyramidLevel]
    still: list[PyramidLevel]  # instead of `camera`, where that does not move
    layers: list[PyramidLevel]  # for each moving object
    local: FlowSettings | None  # for what layers do not explain


BEST = HybridSettings(
    camera=[
        PyramidLevel(binning=4, rounds=3, steps=5, prior_strength=40, refine=False, flat_gradient=0.03, settled=0.002),
        PyramidLevel(binning=2, rounds=2, steps=4, prior_strength=30, flat_gradient=0.03),
        PyramidLevel(binning=1, rounds=1, steps=3, prior_strength=22, flat_gradient=0.03, second_camera=False),
        PyramidLevel(
            binning=1,
            rounds=3,
            steps=5,
            prior_strength=20,
            refine=False,
            flat_gradient=0.008,
            settled=0.002,
            lamps=True,
        ),
    ],
    still=[
        PyramidLevel(binning=1, rounds=2, steps=4, prior_strength=10),
        PyramidLevel(binning=1, rounds=1, steps=5, prior_strength=5, refine=False),
    ],
    layers=[
        PyramidLevel(binning=1, rounds=1, steps=9, prior_strength=20),
        PyramidLevel(binning=1, rounds=1, steps=9, prior_strength=12),
        PyramidLevel(binning=1, rounds=1, steps=9, prior_strength=10),
        PyramidLevel(binning=1, rounds=2, steps=12, prior_strength=8, refine=False),
    ],
    local=FlowSettings(first_steps=5, rounds=2, steps=5, prior_strength=17, error_px=0.12, exact_share=0.03),
)
# With upsampling one solve gives many results, so it is worth taking further.
UPSAMPLING = replace(
    BEST, camera=[*BEST.camera[:-1], replace(BEST.camera[-1], rounds=4, flat_gradient=0.004, settled=0.001)]
)
FAST = HybridSettings(
    camera=[
        PyramidLevel(binning=4, rounds=2, steps=4, prior_strength=40, refine=False, flat_gradient=0.03),
        PyramidLevel(binning=2, rounds=1, steps=3, prior_strength=30, flat_gradient=0.03),
        PyramidLevel(
            binning=1, rounds=1, steps=3, prior_strength=22, refine=False, flat_gradient=0.03, second_camera=False
        ),
    ],
    still=[PyramidLevel(binning=1, rounds=1, steps=3, prior_strength=5, refine=False)],
    layers=[
        PyramidLevel(binning=1, rounds=1, steps=6, prior_strength=20),
        PyramidLevel(binning=1, rounds=2, steps=5, prior_strength=12, refine=False),
    ],
    local=FlowSettings(first_steps=4, rounds=0, steps=0, prior_strength=17, error_px=0.12, neighbours=0),
)
