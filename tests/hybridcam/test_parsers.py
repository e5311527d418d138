"""Seeded properties of the parsers and unpackers: the same result however it was saved, or a plain refusal."""

import csv
import io
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybridcam.capture.pixels import pack, unpack
from hybridcam.capture.session.chunks import LARGEST_RECORD_BYTES, scan
from hybridcam.capture.session.files import StreamFile
from hybridcam.capture.triggers.board.protocol import REQUEST, Unframer, framed
from hybridcam.errors import HybridcamError
from hybridcam.io.frame_table import LARGEST_TABLE_BYTES, REQUIRED, read_table
from hybridcam.io.images import read_image
from hybridcam.rigs.errors import RigError
from hybridcam.rigs.loading import find_rig, load_rig
from hybridcam.rigs.pixel_formats import PIXEL_FORMATS
from tests.support import FILES

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
NEWLINES = st.sampled_from(["\n", "\r\n", "\r"])
CASES = st.sampled_from([str, str.upper, str.title])
RIG_TEXT = find_rig("sim-hybrid").read_text()
TABLE = b"stream,file,start_us,exposure_us,response,pixel_format,black_level\nhr,a.png,0,39500.5,linear,Mono12,64\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers")


@st.composite
def spoilt(draw, original):
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        marks = st.text("0123456789eE.,;:-+&*!%[]{}\"'#\n\t\0 ", max_size=6).map(str.encode)
        data[at : at + draw(st.integers(0, 12))] = draw(st.binary(max_size=8) | marks)
    return bytes(data)


@seeded
@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from(["hr", "lr"]),
            st.from_regex(r"[a-zé][a-z,;\"é /]{0,8}\.png", fullmatch=True),
            st.integers(-(10**9), 10**16),
            st.integers(1, 10**9),
        ),
        min_size=1,
        max_size=5,
    ),
    columns=st.permutations(range(4)),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    title=st.sampled_from([[], [["Run 7, lens B"]], [[], ["Frames", "", ""], []]]),
    space=st.sampled_from(["", " "]),
    slash=st.sampled_from("/\\"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    case=CASES,
    encoding=ENCODINGS,
    newline=NEWLINES,
)
def test_a_table_is_the_same_however_saved(
    folder, rows, columns, delimiter, mark, title, space, slash, quoting, case, encoding, newline
):
    def microseconds(tens_of_ns):
        return f"{'-' * (tens_of_ns < 0)}{abs(tens_of_ns) // 100}{mark}{abs(tens_of_ns) % 100:02}"

    lines = [[*map(case, REQUIRED)]]
    lines += [[case(stream), file.replace("/", slash), *map(microseconds, times)] for stream, file, *times in rows]
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=newline)
    writer.writerows([*title, *([space + line[column] + space for column in columns] for line in lines), [""] * 4])
    (folder / "frames.csv").write_bytes(text.getvalue().encode(encoding))
    read = [(row.stream, row.file, row.start_ns, row.exposure_ns) for row in read_table(folder / "frames.csv")]
    assert read == [(stream, file, 10 * start, 10 * exposure) for stream, file, start, exposure in rows]


@seeded
@given(spoilt(TABLE))
def test_a_spoilt_table_gives_sane_rows_or_a_message_that_names_it(folder, data):
    (folder / "frames.csv").write_bytes(data)
    try:
        outcome = all(row.exposure_ns > 0 and row.file for row in read_table(folder / "frames.csv"))
    except HybridcamError as error:
        outcome = str(error).startswith(str(folder / "frames.csv"))
    assert outcome


@seeded
@given(CASES, ENCODINGS, NEWLINES, st.sampled_from(["", "\n", "# Bench 2\n\n", "---\n"]), st.integers(0, 3))
def test_a_rig_file_is_the_same_however_saved(folder, case, encoding, newline, opening, spaces):
    text = opening + case(RIG_TEXT).replace("\n", " " * spaces + "\n").replace(": ", ":" + " " * (spaces + 1))
    (folder / "sim-hybrid.yaml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert load_rig(folder / "sim-hybrid.yaml") == load_rig("sim-hybrid")


@pytest.mark.parametrize(
    ("old", "new"),
    [("[39.5]", "[39,5]"), ("[39.5]", "39,5"), ("[39.5]", "[30; 35]"), ("rate_fps: 25", "rate_fps: 12,5")],
)
def test_a_decimal_comma_in_a_rig_file_is_never_misread(folder, old, new):
    (folder / "rig.yaml").write_text(RIG_TEXT.replace(old, new))
    with pytest.raises(RigError, match=r"rig\.yaml:\d+: .*decimal point"):
        load_rig(folder / "rig.yaml")


@seeded
@given(spoilt("\n".join(line.split("#")[0].rstrip() for line in RIG_TEXT.splitlines()).encode()))
def test_a_spoilt_rig_file_gives_a_sane_rig_or_a_message_that_names_it(folder, data):
    (folder / "rig.yaml").write_bytes(data)
    try:
        slow = load_rig(folder / "rig.yaml").cameras.hr
        outcome = 0 < max(slow.exposures_ms) <= 1000 / slow.rate_fps
    except RigError as error:
        outcome = str(error).startswith(str(folder / "rig.yaml"))
    assert outcome


@seeded
@given(st.sampled_from(sorted(PIXEL_FORMATS)), st.integers(1, 6), st.integers(1, 5), st.integers(0, 5), st.integers(0))
def test_pixels_unpack_as_they_were_packed_whatever_the_padding(name, groups, height, padding, seed):
    pixel_format, width = PIXEL_FORMATS[name], 4 * groups
    shape = (height, width) if pixel_format.channels == 1 else (height, width, 3)
    values, step = np.random.default_rng(seed).integers(2**pixel_format.bits, size=shape), pixel_format.row_bytes(width)
    data = b"".join(pack(row[None], pixel_format) + b"\xff" * padding for row in values)
    assert np.array_equal(unpack(data, width, height, step + padding, pixel_format), values)
    with pytest.raises(ValueError, match="too few"):
        unpack(data[:-1], width, height, step + padding, pixel_format)


@seeded
@given(st.lists(st.tuples(st.binary(max_size=5), st.binary(min_size=REQUEST.size, max_size=80))), st.integers(1, 50))
def test_the_boards_messages_survive_noise_between_them_in_pieces_of_any_size(sent, piece):
    data, unframer = b"".join(noise + framed(message) for noise, message in sent), Unframer()
    received = [message for at in range(0, len(data), piece) for message in unframer.feed(data[at : at + piece])]
    assert received == [message for _, message in sent]


@seeded
@given(spoilt((FILES / "session-v1/lr.mcap").read_bytes()), st.booleans())
def test_a_spoilt_stream_never_gives_wrong_pixels_or_loses_frames_in_silence(folder, data, verify):
    def pictures(file):
        return {pixels.tobytes() for row in range(len(file.frames)) if (pixels := file.pixels(row)) is not None}

    (folder / "lr.mcap").write_bytes(data)
    file, true = StreamFile(folder / "lr.mcap", verify), pictures(StreamFile(FILES / "session-v1/lr.mcap", True))
    assert pictures(file) == true or (pictures(file) < true and file.problems)


def test_a_record_over_the_limit_is_not_read(folder):
    size = LARGEST_RECORD_BYTES + 1
    head = b"\x89MCAP0\r\n" + struct.pack("<BQ16xQIIQ", 6, size + 40, size, 0, 0, size)
    with (folder / "huge.mcap").open("wb") as file:
        file.write(head)
        file.truncate(len(head) + size)
    with (folder / "huge.mcap").open("rb") as file:
        layout = scan(file)
    assert (layout.chunks, layout.damaged_at) == ([], [8])


def test_a_table_over_the_limit_is_refused(folder):
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(LARGEST_TABLE_BYTES + 1)
    with pytest.raises(HybridcamError, match="larger than the limit of 512 MiB"):
        read_table(folder / "huge.csv")


@pytest.mark.parametrize("side", [13_000, 60_000])
def test_an_image_over_the_limit_is_refused_by_its_header(folder, side):
    chunks = b"IHDR" + struct.pack(">IIB4x", side, side, 8), b"IDAT"
    body = b"".join((len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) for chunk in chunks)
    (folder / "huge.png").write_bytes(b"\x89PNG\r\n\x1a\n" + body)
    with pytest.raises(HybridcamError, match="larger than the limit of 150 megapixels"):
        read_image(folder / "huge.png")
