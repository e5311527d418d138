"""Join the results' short tracks into one for each object.

Each window of frames finds an object's centroid anew, and a little differently. So the point that was first seen is
handed on from track to track, and a position never jumps.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybridcam.deblurring.frames import ObjectTrack

NEAR_PX, NEAR_SHARE = 3.0, 0.4  # two tracks may be one if they meet within this, plus this share of the object's side
LONGEST_GAP = 7  # results in a row that may lack an object


class TrackPoint(NamedTuple):
    """Where an object is at one instant. Positions are x + iy, and angles run from x towards y."""

    number: int
    time_s: float
    position_px: complex
    angle_rad: float  # since it was first seen
    velocity_px_per_s: complex
    spin_rad_per_s: float


@dataclass(frozen=True)
class _Linked:
    number: int
    track: ObjectTrack
    offset: complex = 0j  # of the reported point from the track's own, at its angle 0 and scale 1
    turned: float = 0.0

    def point(self, sample: list[float]) -> TrackPoint:
        time_s, x, y, angle, scale, across, down, spin = sample
        arm = self.offset * scale * complex(np.exp(1j * angle))
        velocity = complex(across, down) + 1j * spin * arm
        return TrackPoint(self.number, time_s, complex(x, y) + arm, angle + self.turned, velocity, spin)

    def expected(self, time_s: float) -> TrackPoint:
        near = self.point(min(self.track.samples, key=lambda sample: abs(sample[0] - time_s)))
        ahead_s = time_s - near.time_s
        return near._replace(
            position_px=near.position_px + ahead_s * near.velocity_px_per_s,
            angle_rad=near.angle_rad + ahead_s * near.spin_rad_per_s,
        )

    def mismatch(self, track: ObjectTrack) -> float:
        """Under 1 if the track may be this one's sequel. Objects that cross are told apart by their velocities."""
        first = _Linked(0, track).point(track.samples[0])
        expected = _Linked(0, self.track).expected(first.time_s)
        drift = (expected.velocity_px_per_s - first.velocity_px_per_s) * (track.until_s - first.time_s) / 2
        near_px = NEAR_PX + NEAR_SHARE * float(np.sqrt(max(track.area_px, self.track.area_px)))
        return (abs(expected.position_px - first.position_px) + abs(drift)) / near_px

    def continued(self, track: ObjectTrack) -> "_Linked":
        time_s, x, y, angle, scale, *_ = track.samples[0]
        expected = self.expected(time_s)
        offset = (expected.position_px - complex(x, y)) / (scale * complex(np.exp(1j * angle)))
        return _Linked(self.number, track, offset, expected.angle_rad - angle)


def link_tracks(results: Iterable[list[ObjectTrack]]) -> Iterator[TrackPoint]:
    """From each result's tracks, in time order. Objects are numbered from 1 as they appear."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and few commands need it

    active: dict[int, _Linked] = {}
    missed: dict[int, int] = {}
    count = 0
    for tracks in filter(None, results):
        known = list(active.values())
        costs = np.array([min(old.mismatch(track), 1) for track in tracks for old in known]).reshape(len(tracks), -1)
        sequels = {
            new: known[old] for new, old in zip(*linear_sum_assignment(costs), strict=True) if costs[new, old] < 1
        }
        missed = {number: missed[number] + 1 for number in active}
        points = []
        for place, track in enumerate(tracks):
            count += place not in sequels
            each = (
                sequels[place].continued(track) if place in sequels else _Linked(count, track, 0j, -track.samples[0][3])
            )
            active[each.number], missed[each.number] = each, 0
            points += [each.point(sample) for sample in track.samples if sample[0] < track.until_s]
        active = {number: each for number, each in active.items() if missed[number] <= LONGEST_GAP}
        yield from sorted(points, key=lambda point: (point.time_s, point.number))
