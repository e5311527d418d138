import re
import zipfile
from urllib.parse import urlsplit

import cv2
import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

import hybridcam
from hybridcam.daemon.pictures import measure
from hybridcam.deblurring.sensor.response import SRGB
from tests.hybridcam.daemon.running import PATIENCE_S, TOKEN, serving, small_rig
from tests.support import read_rgb, table_rows, wait_until

expect.set_options(timeout=PATIENCE_S * 1000)


@pytest.fixture
def console(page):
    """The test fails if the page asks for anything from elsewhere, or breaks its own content policy."""
    hosts, complaints = set(), []
    page.set_default_timeout(PATIENCE_S * 1000)
    page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    page.on("console", lambda message: "Content Security" in message.text and complaints.append(message.text))
    yield page
    assert (hosts, complaints) == ({"127.0.0.1"}, [])


def pixels_of(element):
    """Of an <img> or a <canvas>, as the browser has decoded them."""
    rows, values = element.evaluate(
        """(source) => {
            const [width, height] = [source.naturalWidth ?? source.width, source.naturalHeight ?? source.height];
            const context = new OffscreenCanvas(width, height).getContext("2d");
            context.drawImage(source, 0, 0);
            return [height, context.getImageData(0, 0, width, height).data.join()];
        }"""
    )
    return np.array(values.split(","), np.uint8).reshape(rows, -1, 4)[..., :3].copy()


def test_an_operator_records_deblurs_and_sees_the_result(console, daemon):
    notes = '<img src=x onerror="throw 1"> & <b>bold</b>'
    console.goto(daemon.url)
    slow = console.get_by_role("article", name="Slow camera")
    expect(slow).to_contain_text(re.compile(r"2[45]\.\d fps"))
    wait_until(lambda: pixels_of(slow.locator("canvas")).std() > 10)

    console.get_by_label("Name", exact=True).fill("Tom &amp; Jerry's #1")
    console.get_by_label("Length, s").fill("0.2")
    console.get_by_label("Notes", exact=True).fill(notes)
    console.get_by_role("button", name="Record").click()
    console.get_by_role("link", name="saved Tom &amp; Jerry's #1").click()
    expect(console.locator("#session-notes")).to_have_text(notes)
    expect(console.locator("#session-streams")).to_contain_text("5 frames, 0 lost")
    console.keyboard.press("ArrowRight")
    expect(console.locator("#frame-facts")).to_contain_text("Frame 1 at 40.0 ms")

    console.get_by_label("From frame").fill("2")
    console.get_by_label("To frame").fill("2")
    console.get_by_role("button", name="Deblur").click()
    expect(console.get_by_alt_text("The frame, deblurred")).to_be_visible(timeout=5 * PATIENCE_S * 1000)
    expect(console.locator("#frame-facts")).to_contain_text("Frame 2 at 80.0 ms")
    before, after = (pixels_of(console.locator(name)) for name in ("#before", "#after"))
    result = daemon.sessions / "deblurred/Tom &amp; Jerry's #1/1"
    saved = SRGB.encode(SRGB.to_light(read_rgb(result / table_rows(result)[0]["file"]) / 65535), 8)
    assert cv2.PSNR(after, saved) > cv2.PSNR(before, saved) + 4
    assert measure(after, 8, after).focus > 1.2 * measure(before, 8, before).focus
    with console.expect_download() as download:
        console.get_by_role("link", name="Download result 1").click()
    assert any(name.endswith("report.html") for name in zipfile.ZipFile(download.value.path()).namelist())


@pytest.mark.long
def test_a_sequence_is_planned_and_applied(console, daemon):
    console.goto(f"{daemon.url}/#plan")
    expect(console.locator("#planned")).to_have_text("39.5 ms")
    console.get_by_label("Shortest, ms").fill("60")
    console.get_by_role("button", name="Find the best sequence").click()
    expect(console.locator("#planner p.problem")).to_contain_text("“Shortest” (60) must be less than")
    console.get_by_label("Shortest, ms").fill("20")
    console.get_by_role("button", name="Find the best sequence").click()
    expect(console.locator("#each-chart polyline")).to_have_count(4)
    console.get_by_role("button", name="Apply to the slow camera").click()
    expect(console.get_by_role("button", name="In use")).to_be_visible()
    exposures = daemon.client.status()["cameras"]["hr"]["exposures_ms"]
    assert (len(set(exposures)), min(exposures) >= 20) == (3, True)
    expect(console.locator("#planned")).to_have_text(f"{', '.join(f'{ms:g}' for ms in exposures)} ms")


@pytest.mark.long
def test_the_keyboard_records_and_clipping_is_shown(console, daemon):
    console.goto(daemon.url)
    expect(console.locator("#state")).to_have_text("Ready")
    console.keyboard.press("r")
    expect(console.locator("#state")).to_have_text("Recording")
    name = daemon.client.status()["recording"]["name"]
    expect(console.locator("#recorder")).to_have_attribute("aria-busy", "false")
    console.keyboard.press("r")
    expect(console.locator("#state")).to_have_text("Ready")
    assert hybridcam.inspect(daemon.sessions / name).complete

    console.get_by_label("Overlay").check()
    wait_until(lambda: pixels_of(console.locator("#overlay canvas")).std() > 10)
    slow = console.get_by_role("article", name="Slow camera")
    slow.get_by_label("Gain, dB").fill("24")
    slow.get_by_label("Gain, dB").press("Enter")
    expect(slow.get_by_text(re.compile(r"Clipping: [1-9]\d"))).to_be_visible()


@pytest.mark.long
def test_signing_in_and_losing_the_connection(console, tmp_path):
    with serving(small_rig(tmp_path, lr=False), tmp_path, token=TOKEN) as daemon:
        console.goto(daemon.url)
        console.get_by_label("Token").fill(TOKEN)
        console.get_by_role("button", name="Sign in").click()
        expect(console.locator("#state")).to_have_text("Ready")
        assert TOKEN not in console.url
        process = psutil.Process(daemon.process.pid)
        process.suspend()  # as with a pulled cable, nothing is closed: it only falls silent
        try:
            expect(console.locator("#alarm")).to_contain_text("out of date")
            expect(console.get_by_role("button", name="Record")).to_be_disabled()
        finally:
            process.resume()
        expect(console.locator("#alarm")).to_be_hidden()
        expect(console.get_by_role("button", name="Record")).to_be_enabled()
