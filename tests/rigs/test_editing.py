import pytest

from hybridcam.rigs.editing import write_exposures
from hybridcam.rigs.errors import RigError
from hybridcam.rigs.loading import find_rig, load_rig

SHIPPED = find_rig("sim-varying").read_text()
OLD = "exposures_ms: [30, 35, 42]"


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")]
)
def test_only_the_value_changes(tmp_path, encoding, newline):
    path, text = tmp_path / "rig.yaml", ("# Größe\n" + SHIPPED).replace("\n", newline)
    path.write_bytes(text.encode(encoding))
    write_exposures(path, [20, 23.5], path)
    assert path.read_bytes() == text.replace(OLD, "exposures_ms: [20, 23.5]  ").encode(encoding)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "written",
    [
        "exposures_ms: 40",
        "Exposures_MS : '40'",
        "exposures_ms:\n    - 30  # mine\n    - 40",
        "exposures_ms:  # mine\n      - 30\n      - 40",
        "exposures_ms: [30,  # mine\n      40]",
    ],
)
def test_every_way_to_write_the_value_keeps_its_comments(tmp_path, written):
    path, text = tmp_path / "rig.yaml", SHIPPED.replace(OLD, written)
    path.write_text(text)
    write_exposures(path, [20, 23], path)
    assert load_rig(path).cameras.hr.exposures_ms == (20, 23)
    assert path.read_text().count("#") == text.count("#")


@pytest.mark.parametrize(
    ("written", "exposures", "message"),
    [(OLD, [30, 70], "does not fit"), ("exposures_ms: &mine [30]", [20, 23], "alias")],
)
def test_a_refused_change_leaves_the_file_alone(tmp_path, written, exposures, message):
    path = tmp_path / "rig.yaml"
    path.write_text(SHIPPED.replace(OLD, written))
    with pytest.raises(RigError, match=message):
        write_exposures(path, exposures, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == [SHIPPED.replace(OLD, written)]


def test_a_shipped_rig_is_never_changed():
    with pytest.raises(RigError, match="shipped rig"):
        write_exposures("sim-varying", [30, 35, 42], find_rig("sim-varying"))
