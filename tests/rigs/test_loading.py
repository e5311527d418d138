import pytest

from hybridcam.rigs.errors import RigError
from hybridcam.rigs.loading import find_rig, load_rig, shipped_rigs
from hybridcam.rigs.schedule import Schedule
from tests.support import write_rig

TEXT = find_rig("sim-hybrid").read_text()


def line_of(text):
    return next(number for number, line in enumerate(TEXT.splitlines(), 1) if text in line)


def refusal(tmp_path, text):
    (tmp_path / "my.yaml").write_text(text)
    with pytest.raises(RigError) as caught:
        load_rig(tmp_path / "my.yaml")
    return str(caught.value)


@pytest.mark.parametrize("name", shipped_rigs())
def test_shipped_rigs_load(name):
    assert load_rig(name).name == name


@pytest.mark.parametrize(("name", "period_ms", "ratio"), [("sim-hybrid", 40, 4), ("sim-hybrid-stills", 160, 16)])
def test_the_papers_set_ups(name, period_ms, ratio):
    lines = Schedule.of(load_rig(name)).lines
    assert (lines["hr"].period_ns, lines["lr"].period_ns) == (period_ms * 1e6, 10e6)
    assert lines["lr"].per_slow_frame == ratio


def test_exposures_start_together_despite_trigger_delays(tmp_path):
    lines = Schedule.of(load_rig(write_rig(tmp_path, {"trigger_delay_us": 30}, {"trigger_delay_us": 5}))).lines
    assert lines["hr"].trigger_ns(2) + 30e3 == lines["lr"].trigger_ns(8) + 5e3 == 80.03e6


def test_exposures_repeat_in_order(tmp_path):
    line = Schedule.of(load_rig(write_rig(tmp_path, {"exposures_ms": [10, 20, 30]}))).lines["hr"]
    assert [line.exposure_ns(pulse) / 1e6 for pulse in range(5)] == [10, 20, 30, 10, 20]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("exposures_ms: [39.5]", "exposure_ms: [39.5]", "unknown key `exposure_ms`: did you mean `exposures_ms`?"),
        ("[39.5]", "[41]", "cameras.hr.exposures_ms: an exposure of 41 ms does not fit the 40 ms period"),
        ("[39.5]", "[39.5 ms]", "write a plain number"),
        ("[39.5]", "[]", "at least 1 item"),
        ("rate_fps: 100", "rate_fps: 90", "cameras.lr.rate_fps: the fast rate must be 1 to 64 whole times"),
        ("rate_fps: 25", "rate_fps: .nan", "finite number"),
        ("rate_fps: 25", "rate_fps: yes", "should be a number"),
        ("BayerRG12", "Bayer12", "unknown pixel format `Bayer12`"),
        ("black_level: 64", "black_level: 3000", "half of BayerRG12's range"),
        ("width: 128, ", "", "add the missing key `width`"),
        ("scene: shake", "scene: shaky", "'shake', 'rotation'"),
        ("scene: shake", "photo: no.jpg", "no.jpg does not exist"),
        ("region: {width: 128, height: 96}", "region: 128x96", "such as {width: 1024, height: 768}"),
        ("version: 1", "version: 2", "upgrade hybridcam"),
        ("    gain_db: 0", "\tgain_db: 0", "spaces, not tabs"),
        ("version: 1", "```yaml", "remove the backticks"),
        ("gain_db: 0", "rate_fps: 25", "`rate_fps` is given twice"),
    ],
)
def test_a_mistake_gets_its_file_line_and_remedy(tmp_path, old, new, expected):
    message = refusal(tmp_path, TEXT.replace(old, new))
    assert message.startswith(f"{tmp_path / 'my.yaml'}:{line_of(old)}: ")
    assert expected in message
    assert "\n" not in message


def test_an_unknown_rig_lists_the_shipped_ones():
    with pytest.raises(RigError, match="sim-hybrid"):
        load_rig("sim-hybird")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_encoding_line_ends_and_letter_case_change_nothing(tmp_path, encoding):
    (tmp_path / "sim-hybrid.yaml").write_bytes(TEXT.upper().replace("\n", "\r\n").encode(encoding))
    assert load_rig(tmp_path / "sim-hybrid.yaml") == load_rig("sim-hybrid")


def test_a_leading_zero_does_not_make_a_number_octal(tmp_path):
    text = TEXT.replace("height: 768", "height: 0640").replace("gain_db: 0", "serial: 01170163")
    (tmp_path / "my.yaml").write_text(text)
    camera = load_rig(tmp_path / "my.yaml").cameras.hr
    assert (camera.region.height, camera.serial) == (640, "01170163")


def test_paths_start_from_the_rig_files_folder(tmp_path):
    (tmp_path / "clips/a").mkdir(parents=True)
    rig = load_rig(write_rig(tmp_path, simulation={"footage": "clips\\a"}))
    assert rig.simulation.footage == tmp_path / "clips" / "a"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "needs the keys"),
        ("#" * 300_000, "larger than the limit"),
        ("a: " + "[" * 5000, "nested more than"),
        ("a: &a [*a]", "nested more than"),
        ("k0: &k0 1\n" + "".join(f"k{n + 1}: &k{n + 1} [{f'*k{n},' * 9}]\n" for n in range(9)), "aliases"),
    ],
    ids=["empty", "large", "deep", "circular", "aliases"],
)
def test_limits(tmp_path, text, expected):
    assert expected in refusal(tmp_path, text)
