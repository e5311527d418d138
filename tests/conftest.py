import ctypes
import shutil
import sys

import pytest

import hybridcam
from tests.support import require_tool, write_rig

if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
    vars(sys.modules["_winapi"]).pop("CopyFile2", None)  # Wine 8 aborts in it, and `shutil` can do without


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """A folder with `rig.yaml` and a `session` of 6 Bayer frames of shake. Tests must not change it."""
    folder = tmp_path_factory.mktemp("recorded")
    rig = write_rig(folder, hr={"pixel_format": "BayerRG12", "white_balance": [1.6, 1, 1.4]})
    hybridcam.record(rig, folder / "session", frames=6)
    return folder


@pytest.fixture
def session_copy(recorded, tmp_path):
    return shutil.copytree(recorded / "session", tmp_path / "copy")


@pytest.fixture
def page():
    """A page in real Chromium. The test fails if a script on it raises."""
    chromium, errors = require_tool("chromium", "chromium"), []
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        opened = browser.new_page()
        opened.on("pageerror", lambda error: errors.append(error))
        yield opened
        browser.close()
    assert not errors
