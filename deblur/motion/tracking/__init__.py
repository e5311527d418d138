"""Find rigid objects in small frames that share a background, follow them, and put them in depth order."""

from hybridcam.deblurring.motion.tracking.objects import TrackedObject
from hybridcam.deblurring.motion.tracking.sequence import Sequence
from hybridcam.deblurring.motion.tracking.tracker import track_objects

__all__ = ["Sequence", "TrackedObject", "track_objects"]
