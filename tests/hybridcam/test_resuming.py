import json
import shutil
import signal

import numpy as np
import pytest

import hybridcam
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.io.opening import open_recording
from hybridcam.io.staging import StagingArea
from hybridcam.pipeline.request import Options, Request
from tests.hybridcam.batch_support import FRAMES, assert_same_frames, start, wait_for_a_window
from tests.support import needs_signals, read_rgb


def interrupt(source, output, **options):
    """Leaves the first window done."""

    def stop_after_a_window(progress):
        if (progress.fraction or 0) > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hybridcam.deblur(source, output, quality="fast", on_progress=stop_after_a_window, **options)


@pytest.mark.long
def test_windows_give_the_frames_of_one_unbroken_solve(longer):
    for sharp in Request.of([longer / "session"], Options(quality="fast")).results():
        assert np.array_equal(SRGB.encode(sharp.light, 16), read_rgb(longer / f"sharp/sharp/{sharp.source:06}.png"))


@pytest.mark.long
def test_a_picture_is_that_frame_of_a_folder(longer, tmp_path):
    hybridcam.deblur(longer / "session", tmp_path / "one.png", frames=1, quality="fast")
    assert np.array_equal(read_rgb(tmp_path / "one.png"), read_rgb(longer / "sharp/sharp/000001.png"))


def test_a_result_records_its_input_settings_and_software(longer):
    made = json.loads((longer / "sharp/result.json").read_text())
    assert (made["inputs"], made["frames"]) == ([str(longer / "session")], FRAMES)
    assert made["software"].startswith("hybridcam 0.")
    assert [made["settings"][key] for key in ("method", "quality", "frames")] == ["hybrid", "fast", [0, FRAMES]]


@needs_signals
@pytest.mark.parametrize("how", [pytest.param("SIGKILL", marks=pytest.mark.long), "SIGINT"])
def test_deblur_resumes_and_leaves_nothing_that_looks_whole_meanwhile(longer, tmp_path, how):
    output = tmp_path / "out"
    process = start("deblur", longer / "session", "-o", output, "--quality", "fast")
    wait_for_a_window(output)
    process.send_signal(getattr(signal, how))
    assert ("run the same command again" in process.communicate()[1]) == (how == "SIGINT")
    assert not output.exists()
    assert not [*tmp_path.rglob("frames.csv"), *tmp_path.rglob("report.html")]
    first, said = (tmp_path / "out.partial/kept/sharp/000000.png").stat(), []
    hybridcam.deblur(longer / "session", output, quality="fast", on_progress=said.append)
    assert "resuming with" in said[0].message
    assert (output / "sharp/000000.png").stat().st_mtime_ns == first.st_mtime_ns
    assert_same_frames(output, longer / "sharp")
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.long
def test_work_done_with_other_settings_is_not_used(longer, tmp_path):
    interrupt(longer / "session", tmp_path / "out", region=(0, 0, 64, 64), save=["mattes"])
    hybridcam.deblur(longer / "session", tmp_path / "out", quality="fast", frames=slice(0, 3))
    assert sorted(path.name for path in (tmp_path / "out/sharp").iterdir()) == [f"00000{k}.png" for k in range(3)]
    assert np.array_equal(read_rgb(tmp_path / "out/sharp/000001.png"), read_rgb(longer / "sharp/sharp/000001.png"))
    assert not (tmp_path / "out/mattes").exists()


@pytest.mark.long
def test_a_clip_resumes_too(longer, tmp_path):
    output, said = tmp_path / "out.mkv", []
    interrupt(longer / "session", output)
    assert not output.exists()
    hybridcam.deblur(longer / "session", output, quality="fast", report=True, on_progress=said.append)
    assert "resuming with 6 done" in said[0].message
    track = open_recording([output]).tracks["hr"]
    assert len(track) == FRAMES
    for index in (0, FRAMES - 1):
        assert np.abs(track.pixels(index).astype(int) - read_rgb(longer / f"sharp/sharp/{index:06}.png")).max() <= 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out-report.html", "out-result.json", "out.mkv"]


def test_two_commands_cannot_make_one_output(longer, tmp_path):
    with StagingArea(tmp_path / "out"), pytest.raises(hybridcam.HybridcamError, match="being made by another"):
        hybridcam.deblur(longer / "session", tmp_path / "out")


def test_a_folder_that_only_has_a_partial_outputs_name_is_left_alone(longer, tmp_path):
    shutil.copytree(longer / "session", tmp_path / "out.partial")
    with pytest.raises(hybridcam.HybridcamError, match=r"out\.partial already exists"):
        hybridcam.export_frames(longer / "session", tmp_path / "out")
    assert hybridcam.inspect(tmp_path / "out.partial").complete


@pytest.mark.parametrize("disguise", [RuntimeError, SystemError])
def test_ctrl_c_inside_a_lock_or_compiled_code_is_still_ctrl_c(recorded, tmp_path, disguise):
    def strike(_):
        try:
            raise KeyboardInterrupt
        finally:
            raise disguise

    with pytest.raises(KeyboardInterrupt):
        hybridcam.deblur(recorded / "session", tmp_path / "out", on_progress=strike)
