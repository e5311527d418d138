"""Depth order: where two objects overlap, the frames show the nearer one."""

from itertools import combinations

import numpy as np

from hybridcam.deblurring.arrays import Array
from hybridcam.deblurring.motion.boxes import overlap
from hybridcam.deblurring.motion.tracking.claims import Claim


def back_to_front(claims: list[Claim]) -> list[int]:
    """Places in the list. Objects that never overlap keep their order."""
    lead = np.zeros((len(claims), len(claims)))  # how much more of their overlap the first explains than the second
    for first, second in combinations(range(len(claims)), 2):
        if common := overlap(claims[first].box, claims[second].box):
            (inner, own), (other_inner, other) = claims[first].within(common), claims[second].within(common)
            lead[first, second] = float(((own - other) * (inner & other_inner)).sum())
    in_front: Array = (lead - lead.T).clip(0)
    left, order = list(range(len(claims))), []
    while left:
        order.append(left.pop(int(in_front[np.ix_(left, left)].sum(1).argmin())))
    return order
