import av
import cv2
import numpy as np
import pytest

from hybridcam.capture.errors import CaptureError
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.scenes import build_scene, view_of
from hybridcam.simulators.sensor import Sensor
from hybridcam.simulators.textures import from_srgb
from tests.support import light_psnr, write_rig

LEVELS = np.array([40, 90, 140, 190], np.uint8)


@pytest.mark.parametrize("name", ["shake", "rotation", "zoom", "objects", "still"])
def test_an_exposure_is_the_mean_of_its_instants_and_the_scene_loops(tmp_path, name):
    rig = load_rig(write_rig(tmp_path, simulation={"scene": name}))
    scene, view = build_scene(rig), view_of(rig, "hr")
    exposed = scene.expose(0, 0.04, view)
    assert light_psnr(exposed, np.mean([scene.at(t, view) for t in np.arange(0.5, 100) * 0.0004], 0)) > 45
    assert (np.abs(exposed - scene.at(0.02, view)).max() > 0.1) == (name != "still")
    assert np.allclose(scene.at(0.1, view), scene.at(0.1 + scene.duration_s, view), atol=1e-3)


def test_noise_follows_the_photon_transfer_curve(tmp_path):
    rig = load_rig(write_rig(tmp_path, {"pixel_format": "Mono12"}, simulation={"hot_pixel_fraction": 0}))
    sensor, gain = Sensor(rig.cameras.hr, rig.simulation, (1, 1, 1), np.random.default_rng(0)), 4031 / 10_000
    for light in (0, 0.5):
        values = sensor.read_out(sensor.collect(np.full((240, 320, 3), light, np.float32), 0.0395))
        assert values.mean() == pytest.approx(64 + 4031 * light, abs=0.5)
        assert values.var() == pytest.approx(gain**2 * (10_000 * light + 8**2) + 1 / 12, rel=0.03)


def write_footage(tmp_path, kind):
    frames = [np.full((48, 64, 3), level) for level in LEVELS]
    if kind == "folder":
        (tmp_path / "f").mkdir()
        for number, frame in zip((8, 9, 10, 11), frames, strict=True):
            cv2.imwrite(str(tmp_path / f"f/{number}.png"), frame)
        return {"footage": "f", "footage_fps": 200}
    with av.open(str(tmp_path / "f.mkv"), "w") as clip:
        stream = clip.add_stream("ffv1", rate=200, width=64, height=48, pix_fmt="bgr0")
        for frame in [*(av.VideoFrame.from_ndarray(pixels, "rgb24") for pixels in frames), None]:
            clip.mux(stream.encode(frame))
    return {"footage": "f.mkv"}


@pytest.mark.parametrize("kind", ["folder", "clip"])
def test_footage_plays_once_at_its_own_rate(tmp_path, kind):
    rig = load_rig(write_rig(tmp_path, simulation=write_footage(tmp_path, kind)))
    scene, view, light = build_scene(rig), view_of(rig, "hr"), from_srgb(LEVELS)
    assert scene.expose(0.0025, 0.01, view).mean() == pytest.approx(light @ [0.25, 0.5, 0.25, 0], rel=1e-4)
    assert scene.at(1.0, view).mean() == pytest.approx(light[-1], rel=1e-4)


def test_a_folder_of_footage_needs_its_rate(tmp_path):
    settings = write_footage(tmp_path, "folder") | {"footage_fps": None}
    with pytest.raises(CaptureError, match="footage_fps"):
        build_scene(load_rig(write_rig(tmp_path, simulation=settings)))
