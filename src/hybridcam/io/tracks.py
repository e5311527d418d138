"""Write the moving objects' tracks as a table."""

import csv
import math
from collections.abc import Iterable
from pathlib import Path

from hybridcam.deblurring.frames import ObjectTrack
from hybridcam.deblurring.motion.linking import link_tracks

TRACKS_FILE = "tracks.csv"
COLUMNS = [
    "object",
    "time_us",
    "x_px",
    "y_px",
    "angle_deg",
    "vx_px_per_s",
    "vy_px_per_s",
    "speed_px_per_s",
    "spin_deg_per_s",
]


def write_tracks(path: Path, results: Iterable[list[ObjectTrack]]) -> None:
    """`results` holds each result's tracks, in time order. Angles are written anticlockwise, as they look."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(COLUMNS)
        for number, time_s, position, angle, velocity, spin in link_tracks(results):
            place = position.real, position.imag, -math.degrees(angle)
            rates = velocity.real, velocity.imag, abs(velocity), -math.degrees(spin)
            table.writerow([number, f"{time_s * 1e6:z.3f}", *(f"{value:z.3f}" for value in (*place, *rates))])
