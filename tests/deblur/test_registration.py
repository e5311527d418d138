import cv2
import numpy as np

from hybridcam.deblurring.arrays import anchor_points, project
from hybridcam.deblurring.motion.registration import Pyramid, align_afar
from hybridcam.simulators.textures import street

SIZE = (200, 150)


def test_a_homography_is_found_despite_a_moving_object_and_a_change_of_gain():
    scene = cv2.GaussianBlur(street((400, 300), np.random.default_rng(0)), (0, 0), 0.8)
    true = np.array([[1.01, 0.02, -25.3], [-0.015, 0.99, 9.6], [4e-5, -3e-5, 1]])
    corner = np.array([[1, 0, -100], [0, 1, -90], [0, 0, 1.0]])
    first, second = (cv2.warpPerspective(scene, h @ corner, SIZE, flags=cv2.INTER_LANCZOS4) for h in (np.eye(3), true))
    first[40:90, 50:110] = second[50:100, 90:150] = scene[100:150, :60]
    found = align_afar(Pyramid(first), Pyramid(0.8 * second))
    assert np.abs(project(found.homography, anchor_points(SIZE)) - project(true, anchor_points(SIZE))).max() < 0.3


def test_flat_images_stay_where_they_are():
    flat = Pyramid(np.zeros((60, 80, 1), np.float32))
    found = align_afar(flat, flat)
    assert (found.correlation, found.homography.tolist()) == (0, np.eye(3).tolist())
