"""The daemon runs in the test's own process here, so that the disk can be made to look full."""

import re
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

import hybridcam
from hybridcam.capture.recorder.recorder import DISK_RESERVE_BYTES
from hybridcam.daemon.serving import serve
from tests.hybridcam.daemon.running import small_rig
from tests.support import wait_until


@pytest.fixture
def url(tmp_path):
    stopping, said = threading.Event(), []
    options = {"host": "127.0.0.1", "port": 0, "token": None, "allowed_hosts": [], "buffer_s": 0}
    with ThreadPoolExecutor() as pool:
        rig, sessions = str(small_rig(tmp_path)), tmp_path / "sessions"
        running = pool.submit(serve, rig, sessions, **options, stopping=stopping, log=said.append)
        try:
            wait_until(lambda: said)
            yield re.search(r"http://\S+", said[0])[0]
        finally:
            stopping.set()
        running.result()


def test_a_recording_that_a_full_disk_cuts_short_says_so_everywhere(console, url, tmp_path, monkeypatch):
    client, nearly_full = hybridcam.Client(url), shutil.disk_usage(tmp_path)._replace(free=DISK_RESERVE_BYTES - 1)
    client.start(600, name="filling")
    with monkeypatch.context() as full:
        full.setattr(shutil, "disk_usage", lambda path: nearly_full)
        summary = client.wait("filling")["summary"]
        assert (summary["failed"], "disk" in summary["problems"][0], summary["streams"]["hr"]["lost"]) == (
            True,
            True,
            0,
        )
        assert "disk" in client.sessions()[0]["problems"][0]
        with pytest.raises(hybridcam.HybridcamError, match="less than 256 MiB free"):
            client.start()
        assert (client.status()["state"], client.status()["disk_seconds_left"]) == ("disk_full", 0)
        console.goto(url)
        expect(console.locator("#state")).to_have_text("Disk full")
        expect(console.get_by_role("button", name="Record")).to_be_disabled()
    expect(console.locator("#state")).to_have_text("Ready")
    expect(console.locator("#outcome")).to_contain_text(re.compile("filling: .*disk"))
