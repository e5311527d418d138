"""Rigid things that move by themselves before a hybrid rig: finding them, their layers, and their tracks."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from hybridcam.deblurring.arrays import project, translation
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid import runs
from hybridcam.deblurring.methods.hybrid.method import deblur_hybrid
from hybridcam.deblurring.methods.hybrid.scene_motion import analyse_scene
from hybridcam.deblurring.methods.hybrid.settings import FAST
from hybridcam.deblurring.motion.linking import link_tracks
from hybridcam.simulators.rendering import PlanarScene, Plane, shift, spin
from hybridcam.simulators.scenes import view_of
from tests.deblur.passing import centroid, gravel, steady, thing
from tests.deblur.scenes import Filmed
from tests.support import light_psnr

WIDTH, HEIGHT = 224, 160


class Staged(Filmed):
    """Planes before a still backdrop. The fast camera may see them `beside` where the slow one does."""

    def __init__(self, folder, planes, count=3, backdrop=None, beside=0):
        sizes = {"hr": (WIDTH, HEIGHT), "lr": (WIDTH // 4, HEIGHT // 4)}
        regions = {name: {"region": {"width": w, "height": h}} for name, (w, h) in sizes.items()}
        super().__init__(folder, 0, simulation={"scene": "still"}, **regions)
        behind = self.scene.planes[0]
        behind = Plane(backdrop(behind.texture.shape[1::-1]).astype(np.float32), behind.pose) if backdrop else behind
        moved = [Plane(plane.texture, lambda t, pose=plane.pose: shift(beside, 0) @ pose(t)) for plane in planes]
        self.scene = PlanarScene([behind, *moved], 1)
        self.fast = self._frames("lr", 4 * count)
        self.scene = PlanarScene([behind, *planes], 1)
        self.slow = self._frames("hr", count)

    def coverage(self, time_s, plane=0):
        own = self.scene.planes[1 + plane]
        white = Plane(np.repeat(own.texture[..., 3:], 4, 2), own.pose)
        return white.draw(time_s, view_of(self.rig, "hr"), np.zeros((HEIGHT, WIDTH, 3), np.float32))[..., 0]

    def gain_on(self, sharp, plane=0):
        near = cv2.dilate(self.coverage(sharp.time_s, plane), np.ones((9, 9))) > 0.5
        after, before, truth = (
            x[near][None] for x in (sharp.light, self.slow[sharp.source].light, self.truth(sharp.time_s))
        )
        return light_psnr(after, truth) - light_psnr(before, truth)


def analysed(staged, monkeypatch, misregistered_px=0):
    """What a window knows before it solves anything."""
    found = []

    def analyse(slow, wanted, fast, camera, registration, *_):
        registration = registration.followed_by(translation(misregistered_px, 0))
        found.append(analyse_scene(slow, [each.frame for each in wanted], fast, camera, registration, True))
        return []

    monkeypatch.setattr(runs, "deblur_window", analyse)
    list(deblur_hybrid(*staged.streams(), Job(range(1, 2))))
    return found[0]


def middle_of(found, time_s):
    return project(found.path.pose(time_s), found.tracked.points.mean(0))


@pytest.mark.parametrize("large_in_front", [False, True])
def test_depth_order_comes_from_the_frames(tmp_path, monkeypatch, large_in_front):
    small, large = thing(steady(60, 60, 380), (64, 44)), thing(steady(150, 90, -380), (96, 64), seed=2)
    scene = analysed(Staged(tmp_path, [small, large] if large_in_front else [large, small]), monkeypatch)
    rows = [middle_of(each, 0.06)[1] for each in scene.objects]
    assert (scene.still, rows) == (True, pytest.approx([60, 90] if large_in_front else [90, 60], abs=8))


def test_small_things_are_followed_over_a_bright_texture(tmp_path, monkeypatch):
    ways = [(30, 20, 300, 150), (110, 30, -100, 420), (190, 60, -350, 0), (40, 130, 200, -300), (130, 125, 400, 60)]
    planes = [thing(steady(*way), (24, 16), seed) for seed, way in enumerate(ways)]
    scene = analysed(Staged(tmp_path, planes, backdrop=gravel), monkeypatch)
    velocities = sorted(tuple((middle_of(each, 0.1) - middle_of(each, 0.02)) / 0.08) for each in scene.objects)
    assert np.array(velocities) == pytest.approx(np.array(sorted(way[2:] for way in ways)), abs=30)


@pytest.mark.parametrize("registered_on_the_object", [False, True])
def test_each_depth_gets_its_own_disparity(tmp_path, monkeypatch, registered_on_the_object):
    staged = Staged(tmp_path, [thing(steady(100, 55, 0, 400), (72, 48))], backdrop=gravel, beside=10)
    scene = analysed(staged, monkeypatch, -10 * registered_on_the_object)
    assert [each.disparity for each in scene.objects] == [pytest.approx((10, 0), abs=0.7)]
    assert middle_of(scene.objects[0], 0.06) == pytest.approx((100, 79), abs=3)


def test_a_spinning_object_is_sharpened_and_its_spin_measured(tmp_path):
    staged = Staged(tmp_path, [thing(lambda t: shift(112, 80) @ spin(6 * t), (110, 70))])
    (sharp,) = deblur_hybrid(*staged.streams(), Job(range(1, 2), True, save=frozenset({"tracks"})))
    assert (sharp.notes, list(sharp.extras)) == ([], [])
    assert staged.gain_on(sharp) > 4
    assert [point.spin_rad_per_s for point in link_tracks([sharp.tracks])] == pytest.approx([6] * 4, rel=0.02)


@pytest.mark.long
def test_tracks_hold_to_a_quarter_of_a_pixel_across_windows(tmp_path):
    def tossed(t):
        return shift(50 + 480 * t, 100 - 400 * t + 1500 * t * t) @ spin(-2 * t)

    staged = Staged(tmp_path, [thing(tossed, (64, 44))], 6)
    results = list(deblur_hybrid(*staged.streams(), Job(range(6), save=frozenset({"tracks"}))))
    points = list(link_tracks(sharp.tracks for sharp in results))
    assert [point.number for point in points] == [1] * len(staged.fast)
    assert [point.time_s for point in points] == pytest.approx([frame.middle_s for frame in staged.fast], abs=2e-4)
    errors = np.array([point.position_px - centroid(staged.coverage(point.time_s)) for point in points])
    assert np.abs(errors).max() < 0.25
    assert [point.angle_rad for point in points] == pytest.approx(-0.02 * np.arange(len(points)), abs=0.01)
    assert min(staged.gain_on(sharp) for sharp in results) > 6


class Cylinder(Plane):
    """Upright, in the middle of the frame, and turning about its axis."""

    def draw(self, time_s, *rest):
        across = np.arcsin(np.linspace(-1, 1, 180)) * 90 + 800 * time_s + 150
        side = np.ascontiguousarray(self.texture[:, np.rint(across).astype(int)])
        return Plane(side, self.pose).draw(time_s, *rest)

    def tracks(self, from_s, to_s, view):
        """As if it slid as fast as its surface does, so that an exposure is drawn at enough instants."""
        return Plane(self.texture, lambda t: self.pose(t) @ shift(400 * (t - from_s), 0)).tracks(from_s, to_s, view)


@pytest.fixture(scope="module")
def turning(tmp_path_factory):
    staged = Staged(tmp_path_factory.mktemp("turning"), [], 0)
    paint = cv2.resize(np.random.default_rng(1).random((11, 26, 3), np.float32), (520, 220))
    cylinder = Cylinder(np.dstack([paint, np.ones_like(paint[..., 0])]), lambda _: shift(112, 80))
    staged.scene = PlanarScene([*staged.scene.planes, cylinder], 1)
    staged.slow, staged.fast = staged._frames("hr", 3), staged._frames("lr", 12)
    return staged


def test_a_turning_cylinder_gets_its_matte_and_no_warning(turning):
    (sharp,) = deblur_hybrid(*turning.streams(), Job(range(1, 2), True, save=frozenset({"mattes"})))
    cover, matte = np.zeros((HEIGHT, WIDTH), bool), sharp.extras["mattes"][..., 0] > 0.5
    cover[25:135, 67:157] = True
    assert (cover & matte).sum() / (cover | matte).sum() > 0.8
    assert sharp.notes == []


def test_what_is_not_recovered_is_outlined_and_named(turning):
    (sharp,) = deblur_hybrid(*turning.streams(), Job(range(1, 2)), settings=replace(FAST, layers=[], local=None))
    assert "still blurred" in sharp.notes[-1]
    rows, columns = np.nonzero((sharp.extras["still blurred"] == (1, 0, 1)).all(2))
    assert (rows.min(), rows.max(), columns.min(), columns.max()) == pytest.approx((25, 135, 67, 157), abs=20)
