"""The image in the package is what the source builds."""

import hashlib
import subprocess
from pathlib import Path

import pytest

from hybridcam.capture.triggers.board.image import IMAGE
from tests.support import require_tool

FIRMWARE = Path(__file__).parents[2] / "firmware"
SDCC_VERSION, *CHECKSUMS = (FIRMWARE / "shipped.txt").read_text().splitlines()
REMEDY = "run `make -C firmware ship`"


def test_nothing_has_changed_since_the_image_was_shipped():
    shipped = {(FIRMWARE / name).resolve(): checksum for checksum, name in map(str.split, CHECKSUMS)}
    files = [*FIRMWARE.glob("*.[ch]"), FIRMWARE / "Makefile", IMAGE]
    assert shipped == {path.resolve(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}, REMEDY


def test_the_source_builds_the_shipped_bytes(tmp_path):
    sdcc, make = require_tool("sdcc", "sdcc"), require_tool("make", "make")
    built = tmp_path / "built.ihx"
    subprocess.run([make, "-C", FIRMWARE, f"BUILD={tmp_path}", f"IMAGE={built}"], check=True, capture_output=True)
    if SDCC_VERSION not in subprocess.run([sdcc, "--version"], capture_output=True, text=True).stdout:
        pytest.skip(f"it builds, but only SDCC {SDCC_VERSION} makes the same bytes")
    assert built.read_bytes() == IMAGE.read_bytes(), REMEDY
