"""A real `hybridcam serve`, on loopback, for the length of a test."""

import os
import re
import subprocess
from contextlib import contextmanager, suppress

import httpx
import psutil

from hybridcam.api.client import Client
from tests.support import HYBRIDCAM, wait_until, write_rig

PATIENCE_S = 180
TOKEN = "a-token-for-the-tests"


def small_rig(folder, hr=None, lr=None, **simulation):
    """Light enough to stream on a busy machine."""
    slow = {"region": {"width": 192, "height": 144}, "pixel_format": "BayerRG12"} | (hr or {})
    fast = lr is not False and {"region": {"width": 48, "height": 36}} | (lr or {})
    return write_rig(folder, slow, fast, simulation={"loop_s": 0.32, "speed_px_per_s": 200} | simulation)


class Daemon:
    def __init__(self, process, log, sessions, token):
        self.process, self.log, self.sessions = process, log, sessions
        wait_until(lambda: "serving" in log.read_text() or process.poll() is not None, PATIENCE_S)
        assert process.poll() is None, log.read_text()
        self.url = re.search(r"http://\S+", log.read_text())[0]
        self.client = Client(self.url, token)
        headers = {"authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=PATIENCE_S, trust_env=False)

    def wait_for(self, condition):
        wait_until(lambda: condition(self.http.get("/api/status").json()), PATIENCE_S)

    def wait_until_ready(self):
        self.wait_for(lambda s: s["state"] == "ready" and all(each["measured_fps"] for each in s["cameras"].values()))

    def record(self, name, seconds=0.2, **more):
        self.client.start(seconds, name=name, **more)
        return self.client.wait(name)["summary"]

    def children(self, module):
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error, OSError):  # one that is just starting or ending cannot be asked
                found += [child] * (module in child.cmdline())
        return found


@contextmanager
def serving(rig, folder, *options, token=None, port=0):
    log, sessions = folder / "daemon.log", folder / "sessions"
    command = [*HYBRIDCAM, "serve", str(rig), "--port", str(port), "--sessions", str(sessions), *options]
    with log.open("w") as errors:
        # In a session of its own, as under systemd: there a job of the lowest priority still gets a share.
        environment = os.environ | {"HYBRIDCAM_TOKEN": token or ""}
        process = subprocess.Popen(command, stderr=errors, env=environment, start_new_session=True)
    try:
        daemon = Daemon(process, log, sessions, token)
        with daemon.http:
            daemon.wait_until_ready()
            yield daemon
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()
    assert "Traceback" not in log.read_text(), log.read_text()


def counts(summary):
    return {name: (stream["frames"], stream["lost"]) for name, stream in summary["streams"].items()}
