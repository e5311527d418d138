import struct
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import av
import numpy as np
import pytest

import hybridcam
from hybridcam import HybridcamError
from hybridcam.io.clips.encoding import ClipFrame, ClipWriter
from hybridcam.io.clips.reading import read_clip
from hybridcam.io.opening import open_recording
from tests.hybridcam.footage import noise, read_all, write_avi
from tests.support import FILES

UNEVEN_MS = [0, 33, 70, 100, 180, 213, 250, 283]
BARS = np.array([[200, 40, 40], [40, 180, 60], [50, 60, 210], [16, 16, 16], [240, 240, 240], [128, 128, 128]])


def chart(index):
    """Colour bars above a grey that says which frame this is."""
    image = np.full((64, 96, 3), 20 + 4 * index, np.uint8)
    image[:32] = np.repeat(BARS, 16, 0)
    return image


def make_clip(path, codec="libx264", layout="yuv420p", stamps_ms=UNEVEN_MS, full=False, rotation=0, sound=False):
    with av.open(f"file:{path}", "w") as out:
        options = {"crf": "8", "g": "10", "x265-params": "log-level=none"} if codec.startswith("lib") else {}
        video = out.add_stream(codec, 25, options, width=96, height=64, pix_fmt=layout)
        tick = Fraction(1, 25 if path.suffix in (".avi", ".h264") else 1000)
        context, levels = video.codec_context, 2 if full else 1
        context.time_base, context.bit_rate = tick, 0 if options else 4_000_000
        if tagged := layout.startswith("yuv") and codec != "mpeg4":
            context.colorspace, context.color_primaries, context.color_trc, context.color_range = 1, 1, 1, levels
        if rotation:
            video.set_display_rotation(rotation)
        if sound:
            audio = out.add_stream("aac", 48000, layout="mono")
            tone = av.AudioFrame.from_ndarray(np.sin(np.arange(19200, dtype=np.float32) / 9)[None], "fltp", "mono")
            tone.sample_rate, tone.pts = 48000, 0
            out.mux([*audio.encode(tone), *audio.encode()])
        packets = []
        for index, stamp in enumerate(stamps_ms):
            frame = av.VideoFrame.from_ndarray(chart(index), format="rgb24")
            frame = frame.reformat(format=layout, dst_colorspace="itu709" if tagged else None, dst_color_range=levels)
            frame.pts, frame.time_base = round(Fraction(stamp, 1000) / tick), tick
            packets += video.encode(frame)
        for packet in packets + video.encode():
            packet.duration = round(Fraction(1, 25) / packet.time_base)
            out.mux(packet)
    return path


def copy_clip(source, target, wanted=None):
    recording = read_clip(source)
    stream = recording.tracks["hr"].stream()
    frames = stream.frames(wanted or range(len(stream)))
    results = (ClipFrame(frame.light, frame.middle_s, index) for index, frame in frames.items())
    assert ClipWriter(target.suffix, recording.tracks["hr"], None).write(target, results) == len(frames)
    return target


def facts(path):
    with av.open(f"file:{path}") as clip:
        return [
            (round(f.time, 4), f.format.name, f.colorspace, f.color_range, f.color_primaries, f.color_trc)
            for f in clip.decode(video=0)
        ]


def sound_packets(path):
    with av.open(str(path)) as clip:
        return [(float(p.pts * p.time_base), bytes(p)) for p in clip.demux(audio=0) if p.size]


def assert_shows(track, index, shown=None):
    pixels = track.pixels(index)
    centres = (pixels / np.iinfo(pixels.dtype).max * 255)[16::32, 8::16]
    assert np.abs(centres - chart(index if shown is None else shown)[16::32, 8::16]).max() < 3.5


@pytest.mark.parametrize(
    ("name", "codec", "layout", "full"),
    [
        ("a.mp4", "libx264", "yuv420p", False),
        ("a.mp4", "libx264", "yuv420p", True),
        ("a.mov", "libx265", "yuv420p10le", False),
        ("a.mkv", "libx264", "yuv422p10le", True),
        ("ü 12:30.mkv", "ffv1", "bgr0", True),
    ],
)
def test_a_clip_written_is_like_the_one_read(tmp_path, name, codec, layout, full):
    source = make_clip(tmp_path / name, codec, layout, full=full)
    copy = copy_clip(source, tmp_path / f"copy {name}")
    assert facts(copy) == facts(source)
    for path in (source, copy):
        track = read_clip(path).tracks["hr"]
        assert track.pixel_format.bits == (16 if "10" in layout else 8)
        assert track.stream().middles_s * 1000 == pytest.approx(UNEVEN_MS)
        assert_shows(track, 5)


@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "libx264"), ("a.mkv", "libx265"), ("a.avi", "libx264")])
def test_frames_can_be_read_in_any_order_from_several_threads(tmp_path, name, codec):
    track = read_clip(make_clip(tmp_path / name, codec, stamps_ms=range(0, 2000, 40))).tracks["hr"]
    assert len(track) == 50
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda index: assert_shows(track, int(index)), np.random.default_rng(0).permutation(50)))


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".avi"])
def test_a_clip_can_change_its_container(tmp_path, suffix):
    source = make_clip(tmp_path / "a.avi", "mpeg4", stamps_ms=range(0, 240, 40))
    track = read_clip(copy_clip(source, tmp_path / f"b{suffix}")).tracks["hr"]
    assert track.stream().middles_s == pytest.approx(np.arange(6) / 25)
    assert_shows(track, 4)


@pytest.mark.parametrize("rotation", [90, 180, -90])
def test_rotated_clips_come_out_upright(tmp_path, rotation):
    source = make_clip(tmp_path / "a.mp4", rotation=rotation)
    for path in (source, copy_clip(source, tmp_path / "b.mp4")):
        track, expected = read_clip(path).tracks["hr"], np.rot90(chart(0), rotation // 90)
        assert track.size == expected.shape[1::-1]
        assert np.abs(track.pixels(0).astype(int) - expected).mean() < 5


def test_sound_is_copied_unchanged_and_stays_in_step(tmp_path):
    source = make_clip(tmp_path / "a.mp4", sound=True)
    assert sound_packets(copy_clip(source, tmp_path / "b.mp4")) == sound_packets(source)

    part = copy_clip(source, tmp_path / "c.mp4", range(3, 6))
    assert [fact[0] for fact in facts(part)] == [0, 0.08, 0.113]
    start_s, first = sound_packets(part)[0]
    assert (pytest.approx(start_s + 0.1, abs=1e-3), first) in sound_packets(source)


@pytest.mark.parametrize(("suffix", "layout"), [(".mp4", "yuv444p10le"), (".mkv", "gbrp16le")])
def test_results_from_a_session_become_a_clip_whatever_their_size(tmp_path, suffix, layout):
    grey = np.full((33, 47, 1), 0.2, np.float32)
    results = (ClipFrame(grey, 5 + index / 100, index) for index in range(4))
    writer = ClipWriter(suffix, open_recording([FILES / "session-v1"]).tracks["hr"], None)
    assert writer.write(tmp_path / f"a{suffix}", results) == 4
    assert [fact[:2] for fact in facts(tmp_path / f"a{suffix}")] == [(index / 100, layout) for index in range(4)]
    assert read_clip(tmp_path / f"a{suffix}").tracks["hr"].stream().load(3).light == pytest.approx(0.2, abs=0.002)


def test_what_is_no_clip_is_refused_by_name(tmp_path):
    (tmp_path / "notes.mp4").write_text("not a clip")
    with pytest.raises(HybridcamError, match=r"notes\.mp4 cannot be read as a clip"):
        read_clip(tmp_path / "notes.mp4")


def test_a_clip_cut_short_gives_its_whole_frames(tmp_path):
    path = make_clip(tmp_path / "a.mkv", "ffv1", "bgr0", range(0, 800, 40))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    track = read_clip(path).tracks["hr"]
    assert 5 < len(track) < 20
    assert_shows(track, 5)


@pytest.mark.parametrize("name", ["00001.MTS", "a.h264", "a.nut"])
def test_a_clip_with_no_index_is_read_by_its_content_in_any_order(tmp_path, name):
    made = make_clip(tmp_path / name.replace(".MTS", ".ts"), stamps_ms=range(0, 2000, 40))
    recording = open_recording([made.rename(tmp_path / "footage.bin")])
    track = recording.tracks["hr"]
    assert np.diff(track.starts_ns) == pytest.approx([40e6] * 49)
    for index in (45, 3, 31, 30, 9, 49, 20):
        assert_shows(track, index)
    assert recording.problems() == []


@pytest.mark.parametrize(
    ("code", "bits", "palette"), [(b"Y16 ", 16, None), (b"Y800", 8, None), (bytes(4), 8, np.arange(256)[::-1])]
)
@pytest.mark.parametrize("suffix", [".avi", ".mkv"])
def test_grey_avi_at_thousands_of_frames_a_second_is_read_and_written_exactly(tmp_path, code, bits, palette, suffix):
    frames = noise((40, 20, 24), bits)
    source = write_avi(tmp_path / "a.avi", frames, code, 4000, palette)
    warnings = hybridcam.export_frames(source, tmp_path / f"b{suffix}")
    assert ["counts milliseconds" in warning for warning in warnings] == [True] * (suffix == ".mkv")
    expected = frames if palette is None else palette[frames]
    for path in (source, tmp_path / f"b{suffix}"):
        pixels, read = read_all(path)
        assert np.array_equal(pixels, expected)
        assert np.array_equal(read[2], expected[2])
        assert read.start_s == pytest.approx(np.arange(40) / 4000)


@pytest.mark.parametrize(("rate", "suffix"), [(30_000, ".mp4"), (4000, ".mov"), (600, ".mkv"), (50_000, ".avi")])
def test_a_high_rate_survives_in_any_container(tmp_path, rate, suffix):
    source = write_avi(tmp_path / "a.avi", noise((12, 20, 24)), b"Y800", rate)
    assert hybridcam.export_frames(source, tmp_path / f"b{suffix}") == []
    assert read_all(tmp_path / f"b{suffix}")[1].start_s == pytest.approx(np.arange(12) / rate, abs=1e-9)


@pytest.mark.parametrize(("name", "codec"), [("a.h264", "libx264"), ("a.hevc", "libx265"), ("a.ts", "libx264")])
def test_a_bare_stream_has_the_rate_that_it_states(tmp_path, name, codec):
    with av.open(str(tmp_path / name), "w") as out:
        video = out.add_stream(codec, 2000, {"x265-params": "log-level=none"}, width=96, height=64, pix_fmt="yuv420p")
        for index in range(8):
            frame = av.VideoFrame.from_ndarray(chart(index), "rgb24")
            frame.pts = index
            out.mux(video.encode(frame))
        out.mux(video.encode())
    assert np.diff(read_all(tmp_path / name)[1].start_s) == pytest.approx([1 / 2000] * 7)
    assert hybridcam.export_frames(tmp_path / name, tmp_path / "b.mp4") == []
    assert np.diff(read_all(tmp_path / "b.mp4")[1].start_s) == pytest.approx([1 / 2000] * 7)


@pytest.mark.long
def test_matroska_too_fast_for_its_header_has_the_rate_of_its_length(tmp_path):
    hybridcam.export_frames(write_avi(tmp_path / "a.avi", noise((501, 16, 16)), b"Y800", 50_000), tmp_path / "b.mkv")
    with hybridcam.open_recording(tmp_path / "b.mkv") as recording:
        assert recording["hr"].start_s[-1] == pytest.approx(0.01)


@pytest.mark.parametrize(("layout", "black", "white"), [("gray", 16, 235), ("gray10le", 64, 940)])
def test_grey_that_is_tagged_as_limited_is_stretched(tmp_path, layout, black, white):
    codes = np.tile(np.array([black, white], np.uint8 if white < 256 else np.uint16), (16, 16))
    with av.open(str(tmp_path / "a.mkv"), "w") as out:
        video = out.add_stream("ffv1", 25, width=32, height=16, pix_fmt=layout)
        video.codec_context.color_range = 1
        out.mux([*video.encode(av.VideoFrame.from_ndarray(codes, layout)), *video.encode()])
    pixels = read_all(tmp_path / "a.mkv")[0]
    assert pixels[0, 0, :2].tolist() == [0, np.iinfo(pixels.dtype).max]


def test_sound_that_cannot_be_decoded_is_left_out_with_a_warning(tmp_path):
    data = make_clip(tmp_path / "a.mov", sound=True).read_bytes()
    (tmp_path / "a.mov").write_bytes(data.replace(b"mp4a", b"qqqq").replace(b"esds", b"qqqq"))
    (warning,) = hybridcam.export_frames(tmp_path / "a.mov", tmp_path / "b.mov")
    assert "sound track 1 of a.mov is of an unknown kind" in warning
    assert_shows(read_clip(tmp_path / "b.mov").tracks["hr"], 7)


def test_frames_that_an_edit_list_hides_are_not_missed(tmp_path):
    with (
        av.open(str(make_clip(tmp_path / "a.mp4", stamps_ms=range(0, 2000, 40)))) as whole,
        av.open(str(tmp_path / "b.mp4"), "w") as cut,
    ):
        stream = cut.add_stream_from_template(whole.streams.video[0])
        for packet in filter(lambda packet: packet.size, whole.demux()):
            shift = round(Fraction(7, 5) / packet.time_base)
            packet.pts, packet.dts, packet.stream = packet.pts - shift, packet.dts - shift, stream
            cut.mux(packet)
    recording = read_clip(tmp_path / "b.mp4")
    assert_shows(recording.tracks["hr"], 0, 35)
    assert (len(recording.tracks["hr"]), recording.problems()) == (15, [])


@pytest.mark.parametrize("text", ["notes\n" * 200, "ffconcat version 1.0\nfile a.mp4\n"])
def test_text_and_playlists_are_no_clips(tmp_path, text):
    make_clip(tmp_path / "a.mp4")
    (tmp_path / "list.txt").write_text(text)
    with pytest.raises(HybridcamError, match="its format is not one that is read"):
        open_recording([tmp_path / "list.txt"])


def test_a_clip_over_the_limit_is_refused_by_its_header(tmp_path):
    data = write_avi(tmp_path / "a.avi", noise((2, 20, 24)), b"Y800", 25).read_bytes()
    (tmp_path / "a.avi").write_bytes(data.replace(struct.pack("<2I", 24, 20), struct.pack("<2I", 13_000, 13_000)))
    with pytest.raises(HybridcamError, match="limit of 150 megapixels"):
        read_clip(tmp_path / "a.avi")
