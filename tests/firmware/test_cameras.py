"""The board's pulses on the trigger lines of our GenTL producer's cameras, through the real backend and recorder."""

from contextlib import closing

import numpy as np
import pytest

import hybridcam
from hybridcam.capture.session.reading import Session
from hybridcam.capture.triggers.board.planning import plan
from hybridcam.capture.triggers.virtual_line import Listener
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.gentl.model import Model
from hybridcam.simulators.gentl.producer import true_exposure_ns
from hybridcam.simulators.trigger import SimulatedTrigger
from tests.cameras import producer_rig
from tests.firmware.benches import finish, start

SLOW_FRAMES = 9
UNHEARD = (0, 4)  # pulses that do not reach the slow camera


@pytest.mark.parametrize("chunks", [pytest.param(True, marks=pytest.mark.long), False], ids=["measured", "pulse_width"])
def test_pulse_widths_cycle_the_exposure(bench, link, tmp_path, monkeypatch, chunks):
    """s51 cannot keep up with real time, so a board's pins are logged first, and replayed when the recorder starts."""
    slow, fast = {"rate_fps": 15, "exposures_ms": [30, 35, 42]}, {"rate_fps": 60}
    rig, producer = producer_rig(tmp_path, "simulated", Model(chunks=chunks), Model(), slow, fast)
    start(link, plan(load_rig(rig)), SLOW_FRAMES)
    finish(link)
    edges = bench.edges()
    pulses = {name: (edges[name] - edges["hr"][0]).reshape(-1, 2) for name in ("hr", "lr")}
    pulses["hr"] = np.delete(pulses["hr"], UNHEARD, axis=0)

    class ReplayedBoard(SimulatedTrigger):
        def start(self, slow_frames):
            with closing(Listener(self.wiring)) as trigger_line:
                super().start(slow_frames)
                train = trigger_line.train()
            for name, times in pulses.items():
                producer.pulse(name, [(train.host_time_ns(on), off - on) for on, off in times])

    monkeypatch.setattr("hybridcam.simulators.trigger.SimulatedTrigger", ReplayedBoard)
    summary = hybridcam.record(rig, tmp_path / "session", frames=SLOW_FRAMES)
    hr, lr = Session(tmp_path / "session").streams.values()
    heard = [pulse for pulse in range(SLOW_FRAMES) if pulse not in UNHEARD]
    assert (list(hr.timeline.pulses), list(lr.timeline.pulses)) == (heard, list(range(4 * SLOW_FRAMES)))
    wanted_ns = pytest.approx([slow["exposures_ms"][pulse % 3] * 1e6 for pulse in heard], abs=1100)
    assert [true_exposure_ns(hr.pixels(index)) for index in range(len(hr))] == wanted_ns
    assert list(hr.timeline.exposures_ns) == wanted_ns
    assert summary.streams["hr"].exposure_sources == ["measured" if chunks else "pulse_width"]
