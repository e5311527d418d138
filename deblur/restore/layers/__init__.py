"""Moving objects as layers: a colour and a matte that move together over a known background."""

from hybridcam.deblurring.restore.layers.layer import Layer, Patch
from hybridcam.deblurring.restore.layers.observation import LayerObservation, observe_layer
from hybridcam.deblurring.restore.layers.refine import refine_layer_motion
from hybridcam.deblurring.restore.layers.solving import Trimap, solve_layer

__all__ = ["Layer", "LayerObservation", "Patch", "Trimap", "observe_layer", "refine_layer_motion", "solve_layer"]
