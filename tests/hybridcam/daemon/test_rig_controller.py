import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import hybridcam
from hybridcam.daemon.archive import Archive
from hybridcam.daemon.models import RecordingRequest
from hybridcam.daemon.notices import Notices
from hybridcam.daemon.rig_controller import DISK_RESERVE_BYTES, RigController
from hybridcam.rigs.loading import load_rig
from tests.hybridcam.daemon.running import PATIENCE_S, small_rig
from tests.support import wait_until


def test_a_recording_with_no_buffer_ends_whole_when_the_disk_is_nearly_full(tmp_path, monkeypatch):
    stopping, said = threading.Event(), []
    controller = RigController(load_rig(small_rig(tmp_path)), Archive(tmp_path), Notices(said.append), 0, stopping)
    nearly_full = shutil.disk_usage(tmp_path)._replace(free=DISK_RESERVE_BYTES - 1)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(controller.run)
        try:
            controller.start(RecordingRequest(name="filling")).result(PATIENCE_S)
            monkeypatch.setattr(shutil, "disk_usage", lambda path: nearly_full)
            wait_until(lambda: "saved filling" in said)
            with pytest.raises(hybridcam.HybridcamError, match="less than 256 MiB free"):
                controller.start(RecordingRequest()).result(PATIENCE_S)
        finally:
            stopping.set()
        running.result()
    assert "the disk is nearly full, so the recording ends here" in said
    summary = hybridcam.inspect(tmp_path / "filling")
    assert (summary.complete, summary.problems, controller.status.disk_seconds_left) == (True, [], 0)
