"""Rigs whose cameras are played by our GenTL producer."""

import atexit
import functools
import shutil
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import hybridcam
from hybridcam.capture.backends import camera_backend, trigger_source
from hybridcam.capture.camera import CameraSetup
from hybridcam.capture.pixels import unpack
from hybridcam.capture.session.reading import Session
from hybridcam.capture.triggers.host import AnnouncedSchedule
from hybridcam.rigs.loading import load_rig
from hybridcam.rigs.pixel_formats import find_pixel_format
from hybridcam.simulators.gentl.model import Model
from hybridcam.simulators.gentl.producer import Producer, compile_producer, true_exposure_ns
from tests.support import merged, require_tool, write_rig

SMALL_CAMERA = {"backend": "genicam", "region": {"width": 64, "height": 48}, "pixel_format": "Mono12", "black_level": 0}
RATES = {"hr": {"rate_fps": 25, "exposures_ms": [10, 20, 30]}, "lr": {"rate_fps": 100, "exposures_ms": [8]}}


@functools.cache
def library():
    folder = Path(tempfile.mkdtemp(prefix="hybridcam-producer-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return compile_producer(folder, require_tool("cc", "gcc"))


def producer_rig(folder, source="software", model=None, lr_model=None, hr=None, lr=None):
    """A rig file, and the producer that it names. Each camera's serial number is its name."""
    models = {"hr": model or Model()} | ({"lr": lr_model} if lr_model else {})
    producer = Producer(library(), Path(folder) / "producer", models)
    cameras = {
        name: merged(SMALL_CAMERA | RATES[name] | {"producer": str(producer.path), "serial": name}, changes or {})
        for name, changes in {"hr": hr, "lr": lr}.items()
    }
    return write_rig(folder, cameras["hr"], cameras["lr"] if lr_model else False, sync={"source": source}), producer


class PulseGenerator(AnnouncedSchedule):
    """A perfect sync board, wired to the producer's cameras. It needs to be told how many frames to play.

    The pulses in `missed` do not reach the slow camera.
    """

    def __init__(self, rig, producer, speed=1, missed=()):
        super().__init__(rig)
        self._producer, self._speed, self._missed = producer, speed, missed

    def start(self, slow_frames):
        super().start(slow_frames)
        start_ns = self._train.start_ns * self._speed
        for name, line in self.schedule.lines.items():
            pulses = [k for k in range(slow_frames * line.per_slow_frame) if name != "hr" or k not in self._missed]
            self._producer.pulse(name, [(start_ns + line.trigger_ns(k), line.exposure_ns(k)) for k in pulses])


@contextmanager
def open_bench(rig_file, producer, speed=1):
    """The slow camera, open in this process, and what triggers it."""
    rig = load_rig(rig_file)
    hardware_triggered = producer and rig.sync.source == "simulated"
    with closing(
        PulseGenerator(rig, producer, speed) if hardware_triggered else trigger_source(rig.sync.source).load()(rig)
    ) as trigger:
        setup = CameraSetup("hr", rig, trigger.schedule.lines["hr"], trigger.wiring)
        with closing(camera_backend(setup.settings.backend).load()(setup)) as camera:
            yield camera, trigger


def acquire(bench, count):
    camera, trigger = bench
    camera.arm(count)
    trigger.start(count)
    return [camera.grab(5) for _ in range(count)]


def values(frame):
    return unpack(frame.data, frame.width, frame.height, frame.row_bytes, find_pixel_format(frame.pixel_format))


def record_on_producer(monkeypatch, rig_file, producer, frames, missed=()):
    """Record through the whole recorder; a `PulseGenerator` takes the place of the source `simulated`."""
    monkeypatch.setattr(
        "hybridcam.simulators.trigger.SimulatedTrigger", lambda rig: PulseGenerator(rig, producer, missed=missed)
    )
    folder = rig_file.parent / "session"
    return hybridcam.record(rig_file, folder, frames=frames), Session(folder)


def wrong_labels(stream):
    """The frames whose exposure is not the one that their pixels reveal."""
    labels_ns = stream.timeline.exposures_ns
    return [
        index for index in range(len(stream)) if abs(true_exposure_ns(stream.pixels(index)) - labels_ns[index]) > 1100
    ]
