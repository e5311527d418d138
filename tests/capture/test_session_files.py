import gc
import json
import threading

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.records import ChunkIndex

from hybridcam.capture.camera import CameraInfo, RawFrame
from hybridcam.capture.errors import CaptureError, SessionError
from hybridcam.capture.recorder.write_queue import WriteQueue
from hybridcam.capture.session import writing
from hybridcam.capture.session.files import StreamFile
from hybridcam.capture.session.manifest import Manifest, Meaning, StreamDescription
from hybridcam.capture.session.reading import Session
from tests.support import FILES

FRAMES, PER_CHUNK = 12, 3
MANIFEST = Manifest(
    streams={"hr": StreamDescription(device=CameraInfo(model="test"), meaning=Meaning(raw=True, response="linear"))}
)


def frame(number):
    return RawFrame(bytes([number]) * 256, 16, 16, 16, "Mono8", number, number * 1000, number * 1000, 500, "measured")


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "CHUNK_BYTES", 256 * PER_CHUNK)
    monkeypatch.setattr(writing, "FLUSH_INTERVAL_S", 1e9)
    with writing.StreamWriter(tmp_path, "hr", MANIFEST) as writer:
        for number in range(FRAMES):
            writer.add(frame(number))
    return tmp_path / "hr.mcap"


def readable(path, verify):
    file = StreamFile(path, verify)
    pixels = [file.pixels(row) for row in range(len(file.frames))]
    assert all(np.ptp(values) == 0 for values in pixels if values is not None)
    return [int(values[0, 0]) for values in pixels if values is not None], file.problems


def test_a_file_cut_anywhere_gives_every_whole_chunk(written):
    data, chunks = written.read_bytes(), StreamFile(written, True).layout.chunks
    for length in range(0, len(data), 19):
        written.write_bytes(data[:length])
        whole = sum(chunk.start + chunk.size <= length for chunk in chunks)
        assert readable(written, False) == (list(range(whole * PER_CHUNK)), ["hr.mcap was not closed, or is cut short"])


@pytest.mark.parametrize("verify", [False, True])
def test_a_flipped_byte_costs_at_most_its_chunk_and_is_reported(written, verify):
    data = written.read_bytes()
    for position in range(0, len(data), 11):
        written.write_bytes(data[:position] + bytes([data[position] ^ 0x41]) + data[position + 1 :])
        numbers, problems = readable(written, verify)
        missing = set(range(FRAMES)) - set(numbers)
        assert len({number // PER_CHUNK for number in missing}) <= 1, position
        assert problems or not missing, position


def test_a_newer_format_is_refused(session_copy):
    manifest = json.loads((session_copy / "session.json").read_text())
    (session_copy / "session.json").write_text(json.dumps(manifest | {"format": 99}))
    with pytest.raises(SessionError, match=r"format 99.*upgrade"):
        Session(session_copy)


def test_frames_outlive_the_loss_of_the_events_file(recorded, session_copy):
    (session_copy / "events.mcap").unlink()
    session = Session(session_copy)
    assert len(session.streams["hr"]) >= 1
    assert "events.mcap is missing" in session.problems
    assert not session.complete


def test_the_index_is_whole_though_it_is_not_kept_in_memory(tmp_path, monkeypatch):
    def indexes_alive():
        gc.collect()
        return sum(type(item) is ChunkIndex for item in gc.get_objects())

    monkeypatch.setattr(writing, "CHUNK_BYTES", 1)
    before = indexes_alive()
    with writing.StreamWriter(tmp_path, "hr", MANIFEST) as writer:
        for number in range(FRAMES):
            writer.add(frame(number))
        assert indexes_alive() == before
    assert [path.name for path in tmp_path.iterdir()] == ["hr.mcap"]
    with (tmp_path / "hr.mcap").open("rb") as file:
        reader = make_reader(file)
        assert len(reader.get_summary().chunk_indexes) == FRAMES
        assert [message.sequence for _, _, message in reader.iter_messages("/hr/image")] == list(range(FRAMES))


def test_a_version_1_session_still_opens():
    session = Session(FILES / "session-v1", verify=True)
    hr, lr = session.streams["hr"], session.streams["lr"]
    assert (session.manifest.format, session.complete, session.lost("hr"), session.lost("lr")) == (1, True, 0, 1)
    assert list(hr.timeline.starts_ns) == [20_000, 40_020_000]
    assert list(lr.timeline.pulses) == [0, 1, 2, 4, 5, 6, 7]
    assert (hr.pixels(1).shape, int(hr.pixels(1).sum()), int(lr.pixels(6).sum())) == ((24, 32), 712325, 47379)


class StuckDisk:
    def __init__(self, error=None):
        self.freed, self.error, self.stored = threading.Event(), error, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def flush_if_due(self):
        pass

    def add(self, frame):
        if self.error:
            raise self.error
        self.freed.wait()
        self.stored.append(frame.frame_id)


def test_a_stalled_disk_drops_and_counts_what_does_not_fit():
    disk = StuckDisk()
    with WriteQueue(disk, backlog_bytes=4 * 256) as write_queue:
        for number in range(10):
            write_queue.add(frame(number))
        disk.freed.set()
    assert (disk.stored, write_queue.dropped) == ([0, 1, 2, 3], 6)


def test_a_full_disk_is_reported():
    with (
        pytest.raises(CaptureError, match="No space left"),
        WriteQueue(StuckDisk(OSError(28, "No space left"))) as write_queue,
    ):
        write_queue.add(frame(0))
