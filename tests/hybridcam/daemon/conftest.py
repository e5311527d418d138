from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.hybridcam.daemon.running import PATIENCE_S, serving, small_rig


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """Shared by a file's tests, each of which leaves it ready."""
    folder = tmp_path_factory.mktemp("daemon")
    with serving(small_rig(folder), folder) as running:
        yield running


@pytest.fixture
def console(page):
    """The test fails if the page asks for anything from elsewhere, or breaks its own content policy."""
    hosts, complaints = set(), []
    expect.set_options(timeout=PATIENCE_S * 1000)
    page.set_default_timeout(PATIENCE_S * 1000)
    page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    page.on("console", lambda message: "Content Security" in message.text and complaints.append(message.text))
    yield page
    assert (hosts, complaints) == ({"127.0.0.1"}, [])
