from contextlib import closing

import pytest

from hybridcam.capture.triggers.board.connection import BoardConnection

pytest.importorskip("termios", reason="the board's benches are POSIX terminals")

from tests.firmware.benches import FirmwareBench, PythonBench


@pytest.fixture(params=["python", "firmware"])
def bench(request, tmp_path):
    with closing(PythonBench() if request.param == "python" else FirmwareBench(tmp_path)) as opened:
        yield opened


@pytest.fixture
def port(bench):
    with closing(bench.port()) as opened:
        yield opened


@pytest.fixture
def link(port):
    return BoardConnection(port, patience_s=60)  # s51 may be far slower than the chip
