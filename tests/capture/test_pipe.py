from hybridcam.capture.recorder.pipe import start_child

CHILD = """
import os, time
from hybridcam.capture.recorder.pipe import Pipe

pipe = Pipe.to_parent()
time.sleep(0.2)  # until its thread waits for a message
import scipy.linalg

print("a vendor's chatter")
pipe.send(os.read(0, 1))
pipe.send(pipe.receive(None))
pipe.hang_up(wait=True)
os._exit(0)
"""


def test_a_child_loads_openblas_while_it_waits_for_messages(tmp_path, monkeypatch):
    """On Windows that hangs if the messages come by standard input, which must therefore be empty."""
    (tmp_path / "waiting_child.py").write_text(CHILD)
    monkeypatch.syspath_prepend(tmp_path)
    process, pipe = start_child("waiting_child", own_session=False)
    try:
        assert pipe.receive(60) == b""
        pipe.send("echo")
        assert pipe.receive(60) == "echo"
    finally:
        process.kill()
        process.wait()
