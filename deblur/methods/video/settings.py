"""How much work each step of the video method gets at each quality."""

from dataclasses import dataclass

from hybridcam.deblurring.restore.dense_flow import FlowSettings


@dataclass(frozen=True, kw_only=True)
class VideoSettings:
    fast: bool  # for the camera's fit and the still scene, which panoramas share
    rough_flow_side: int  # frames are binned to this for the flow from which the exposure is estimated,
    flow_side: int  # and to this for the flow that they are solved along
    contrast_error: float  # what the still scene may miss, as a share of the brightest light nearby
    border_px: int  # along which it may miss anything: few frames see that, and a short solve leaves it unfinished
    flow: FlowSettings


BEST = VideoSettings(
    fast=False,
    rough_flow_side=220,
    flow_side=640,
    contrast_error=0.007,
    border_px=0,
    flow=FlowSettings(first_steps=5, rounds=3, steps=4, prior_strength=14, error_px=0.15, error_share=0.01),
)
FAST = VideoSettings(
    fast=True,
    rough_flow_side=160,
    flow_side=320,
    contrast_error=0.03,
    border_px=12,
    flow=FlowSettings(first_steps=3, rounds=1, steps=3, prior_strength=14, error_px=0.15, error_share=0.01),
)
