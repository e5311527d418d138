"""How fast and how long the objects in a trial recording are, for planning."""

import numpy as np

from hybridcam.deblurring.errors import DeblurError
from hybridcam.deblurring.frames import Stream
from hybridcam.deblurring.methods.varying.method import FEWEST_FRAMES, require_frames, spans, surveyed
from hybridcam.deblurring.methods.varying.tracking import Hints, find_tracks

MOST_WINDOWS = 12  # of a long recording, spread over it


def measure_objects(stream: Stream) -> list[tuple[float, float]]:
    """Each object's speed in pixels a second, and its length along its path in pixels."""
    require_frames(len(stream))
    every, measured = list(spans(len(stream))), []
    for span in every[:: -(-len(every) // MOST_WINDOWS)]:
        frames = list(stream.frames(span.read).values())
        found = surveyed(frames) if len(frames) >= FEWEST_FRAMES else None
        if found is None:
            continue
        survey, changed = found
        times_s = np.array([frame.middle_s for frame in frames])
        for track in find_tracks(survey, changed, times_s, Hints()):
            velocity = track.velocity(times_s)
            speed = float(np.hypot(*velocity))
            length = np.ptp(track.hull @ velocity) / speed - speed * frames[track.seed].exposure_s
            measured.append((speed * survey.binning, max(float(length), 1) * survey.binning))
    if not measured:
        raise DeblurError("the trial recording shows no object that moves before a still background")
    return measured
