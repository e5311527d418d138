import numpy as np

from hybridcam.deblurring.frames import Box
from hybridcam.deblurring.motion.object_path import ObjectPath
from hybridcam.deblurring.restore.layers import Layer, observe_layer, refine_layer_motion, solve_layer
from tests.deblur.passing import SIZE, Passing, gravel, steady, thing


def path(passing, speed):
    times_s = np.array([frame.middle_s for frame in passing.frames])
    centres = np.array([(128 + speed * time_s, 80) for time_s in times_s])
    return ObjectPath.through(30, times_s, centres, (-0.25, 0.25), 0.15)


def test_colour_matte_and_path_are_found_from_nothing_but_the_background():
    passing = Passing(thing(steady(128, 80, 300)), count=6, backdrop=gravel)
    background = passing.scene.planes[0].draw(0, passing.view, None)
    layer = Layer.clear(Box(84, 48, 88, 64), 0, path(passing, 294), 3)
    for turn in range(8):
        seen = [observe_layer(layer, frame, background) for frame in passing.frames]
        layer = refine_layer_motion(solve_layer(layer, seen, 20, 1, 6, settle=turn > 3), seen, 2)
    layer = solve_layer(
        layer, [observe_layer(layer, frame, background) for frame in passing.frames], 8, 2, 10, settle=True
    )
    assert np.abs(layer.motion.transform_points(np.zeros(2), np.array([-0.15]), 0.15) - (90, 0)).max() < 0.3
    patch = layer.at(SIZE, passing.frames[3].middle_s)
    assert np.abs(patch.matte[..., 0] - patch.box.cut(passing.coverage(3))).mean() < 0.04
    assert passing.gain_db(patch.over(background), 3) > 3


def test_a_layer_out_of_view_is_not_seen():
    passing = Passing(count=3)
    layer = Layer.clear(Box(-300, 48, 88, 64), 0, path(passing, 300), 3)
    assert observe_layer(layer, passing.frames[0], passing.frames[0].light) is None
    assert layer.at(SIZE, 0) is None
