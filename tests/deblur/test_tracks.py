import csv

import numpy as np
import pytest

from hybridcam.deblurring.frames import ObjectTrack
from hybridcam.io.tracks import COLUMNS, write_tracks


def piece(first, start, velocity, spin=0.0, arm=0j, zero=0.0):
    """Four samples and the next of a steady object, as a window that puts its centroid `arm` off would give them."""
    samples = []
    for time_s in (first + np.arange(5)) / 100:
        turned = arm * np.exp(1j * spin * time_s)
        place, rate = start + velocity * time_s + turned, velocity + 1j * spin * turned
        samples.append([time_s, place.real, place.imag, zero + spin * time_s, 1.0, rate.real, rate.imag, spin])
    return ObjectTrack(samples, (first + 3.5) / 100, 400.0)


def written(folder, results):
    write_tracks(folder / "tracks.csv", results)
    with (folder / "tracks.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == COLUMNS
    return np.array(rows, float)


def test_crossing_objects_keep_their_numbers_and_their_points_across_windows(tmp_path):
    right, left = (100 + 50j, 300 + 0j, 2.0), (124 + 50j, -300 + 0j)
    results = [[piece(0, *right), piece(0, *left)], [piece(4, *left, arm=1j), piece(4, *right, arm=2 - 1j, zero=1)]]
    rows = written(tmp_path, [*results, [], [piece(12, *right, arm=-1, zero=-2), piece(12, 300 + 9j, 0j)]])
    assert np.bincount(rows[:, 0].astype(int)).tolist() == [0, 12, 8, 4]
    times_s, first = rows[rows[:, 0] == 1, 1] / 1e6, rows[rows[:, 0] == 1, 2:]
    expected = [(100 + 300 * t, 50, -np.degrees(2 * t), 300, 0, 300, -np.degrees(2)) for t in times_s]
    assert first == pytest.approx(np.array(expected), abs=0.002)
    assert rows[rows[:, 0] == 2, 3] == pytest.approx(50, abs=0.002)


def test_no_objects_give_a_table_with_no_rows(tmp_path):
    assert not written(tmp_path, [[], []]).size
