"""The daemon on cameras played by our GenTL producer."""

import pytest

from hybridcam.capture.session.reading import Session
from hybridcam.simulators.gentl.model import Model
from tests.cameras import producer_rig, wrong_labels
from tests.hybridcam.daemon.running import counts, serving


@pytest.mark.long
@pytest.mark.parametrize("source", ["software", "free"])
def test_spans_are_whole_and_rightly_labelled_before_and_after_an_unplugging(tmp_path, source):
    rig, producer = producer_rig(tmp_path, source, lr_model=Model(latch=None))
    with serving(rig, tmp_path) as daemon:
        assert daemon.http.get("/api/cameras/hr/preview.jpg").status_code == 200
        summaries = {"before": daemon.record("before", 1.2)}
        producer.unplug("hr")
        daemon.wait_for(lambda status: status["state"] == "disconnected")
        producer.plug_in("hr")
        daemon.wait_until_ready()
        summaries["after"] = daemon.record("after", 1.2)
    for name, summary in summaries.items():
        assert summary["problems"] == []
        assert counts(summary) == {"hr": (30, 0), "lr": (120, 0)}
        assert wrong_labels(Session(daemon.sessions / name).streams["hr"]) == []
