import base64
import re
import shutil
import zipfile
from urllib.parse import quote

import cv2
import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

import hybridcam
from hybridcam.capture.session.manifest import read_manifest
from hybridcam.daemon.pictures import measure
from hybridcam.deblurring.sensor.response import SRGB
from hybridcam.rigs.calibration import calibration_of
from hybridcam.rigs.loading import load_rig
from tests.hybridcam.daemon.running import PATIENCE_S, TOKEN, serving, small_rig
from tests.support import read_rgb, table_rows, wait_until

# Controls and readings that overlap one another, or stick out of their panel or of the window.
COLLISIONS = """() => {
    const parts = [...document.querySelectorAll("button, input, select, textarea, a.button, dd, dt, h2, figcaption")]
        .filter((part) => part.checkVisibility() && !part.closest(".picture, .lane, .choice"))
        .map((part) => ({ part, box: part.getBoundingClientRect() }));
    const overlap = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
    return parts.filter(({ part, box }) =>
        box.right > Math.min(innerWidth, part.closest(".panel")?.getBoundingClientRect().right ?? Infinity)
        || parts.some((other) => !other.part.contains(part) && !part.contains(other.part) && overlap(box, other.box))
    ).map(({ part }) => part.outerHTML);
}"""


def pixels_of(canvas):
    png = base64.b64decode(canvas.evaluate("(canvas) => canvas.toDataURL()").split(",")[1])
    return cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_COLOR_RGB)


def drag(page, canvas, start, end):
    """Between two points given as shares of the canvas."""
    canvas.scroll_into_view_if_needed()
    box = canvas.bounding_box()
    for (x, y), act in ((start, page.mouse.down), (end, page.mouse.up)):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=2)
        act()


def sharpness(picture):
    return measure(picture, 8, picture).focus


def test_an_operator_records_deblurs_and_sees_the_result(console, daemon):
    notes = '<img src=x onerror="throw 1"> & <b>bold</b>'
    console.goto(daemon.url)
    slow = console.get_by_role("article", name="Slow camera")
    expect(slow).to_contain_text(re.compile(r"2[45]\.\d fps"))
    wait_until(lambda: pixels_of(slow.locator("canvas")).std() > 10)

    recorder = console.locator("#recorder")
    recorder.get_by_label("Name").fill("Tom &amp; Jerry's #1")
    recorder.get_by_label("After, s").fill("0.2")
    recorder.get_by_label("Notes").fill(notes)
    console.get_by_role("button", name="Record").click()
    console.get_by_role("link", name="saved Tom &amp; Jerry's #1").click()
    expect(console.locator("#details textarea")).to_have_value(notes)
    expect(console.locator("#session-streams")).to_contain_text("5 frames, 0 lost")
    expect(console.locator("#session-streams")).to_contain_text(re.compile(r"25\.0 fps .* late"))
    expect(console.locator("#range-facts")).to_contain_text("5 frames")
    for key in ("ArrowRight", "ArrowRight"):
        console.keyboard.press(key)
    expect(console.locator("#hr-facts")).to_contain_text("Frame 2 ")
    console.keyboard.press("i")
    console.keyboard.press("o")
    expect(console.locator("#range-facts")).to_contain_text("1 frame,")
    console.keyboard.press("Shift+ArrowLeft")
    expect(console.locator("#lr-facts")).to_contain_text("Frame 8 ")
    canvas = console.locator("#slow-view canvas")
    before = pixels_of(canvas)

    console.get_by_role("button", name="Deblur").click()
    expect(console.get_by_text("Deblurred, result 1")).to_be_visible(timeout=5 * PATIENCE_S * 1000)
    console.get_by_label("Divider").fill("0")
    assert sharpness(pixels_of(canvas)) > 1.2 * sharpness(before)
    result = daemon.sessions / "deblurred/Tom &amp; Jerry's #1/1"
    saved = SRGB.encode(SRGB.to_light(read_rgb(result / table_rows(result)[0]["file"]) / 65535), 8)
    shown = daemon.http.get(f"/api/sessions/{quote(result.parent.name)}/results/1/frames/2.png").content
    assert cv2.PSNR(cv2.imdecode(np.frombuffer(shown, np.uint8), cv2.IMREAD_COLOR_RGB), saved) > 50
    with console.expect_download() as download:
        console.get_by_role("link", name="Download result 1").click()
    assert any(name.endswith("report.html") for name in zipfile.ZipFile(download.value.path()).namelist())

    # The folder is removed and its name used again, while the page stays open.
    shutil.rmtree(daemon.sessions / result.parent.name)
    daemon.record(result.parent.name, 0.24)
    expect(console.locator("#range-facts")).to_contain_text("6 frames")
    expect(console.locator("#results li")).to_have_count(0)
    expect(console.get_by_text("Deblurred, result 1")).to_be_hidden()


@pytest.mark.long
def test_an_event_is_caught_reviewed_deblurred_and_kept(console, tmp_path):
    with serving("sim-event", tmp_path) as daemon:
        console.set_viewport_size({"width": 1500, "height": 1000})
        console.goto(daemon.url)
        recorder = console.locator("#recorder")
        recorder.get_by_label("Start").select_option("motion")
        expect(recorder.get_by_label("Threshold")).not_to_have_value("")
        drag(console, console.locator(".camera.lr canvas"), (0.002, 0.4), (0.2, 0.8))
        daemon.wait_for(lambda status: status["motion"]["region"])
        assert daemon.client.status()["motion"]["region"] == pytest.approx([0, 48, 32, 48], abs=2)
        for label, text in {"Before, s": "0.4", "After, s": "0.8", "Name": "parcel", "Notes": "belt <b>3</b>"}.items():
            recorder.get_by_label(label).fill(text)
        expect(console.locator("#level")).to_have_class(re.compile("over"))  # so that a whole still spell follows
        expect(console.locator("#level")).not_to_have_class(re.compile("over"))
        console.get_by_role("button", name="Arm").click()
        console.get_by_role("link", name="saved parcel").click()

        expect(console.locator("#time")).to_have_text("+0.000 s")
        expect(console.locator("#scrubber")).to_contain_text("Trigger")
        overview = daemon.http.get("/api/sessions/parcel/overview").json()
        trigger_ms = 1e3 * hybridcam.inspect(daemon.sessions / "parcel").marks[0].time_s
        still = [each["level"] for each in overview["activity"] if each["time_ms"] < trigger_ms - 30]
        assert 5 * max(still) < max(each["level"] for each in overview["activity"])
        console.get_by_role("button", name="Play").click()
        expect(console.locator("#time")).to_have_text(re.compile(r"\+0\.[1-9]"))
        console.get_by_role("button", name="Pause").click()
        console.get_by_label("Time", exact=True).fill(f"{(trigger_ms + 300) / overview['end_ms']:.3f}")
        expect(console.locator("#time")).to_have_text(re.compile(r"\+0\.(30|29)"))
        console.get_by_role("button", name="Mark in").click()
        first = int((trigger_ms + 300) // 40)
        expect(console.get_by_label("First marked frame")).not_to_have_value("0")
        assert int(console.get_by_label("First marked frame").input_value()) == pytest.approx(first, abs=1)
        console.get_by_role("button", name="Mark out").click()
        expect(console.locator("#range-facts")).to_contain_text("1 frame,")

        canvas = console.locator("#slow-view canvas")
        drag(console, canvas, (0.3, 0.45), (0.6, 0.75))
        expect(console.locator("#estimate")).to_contain_text("Takes about")
        console.get_by_label("Preview the frame in view").check()
        expect(console.locator("#after-tag")).to_be_visible()
        assert daemon.client.status()["cameras"]["hr"]["measured_fps"] > 0
        console.get_by_label("Upsample").check()
        console.get_by_label("Quality").select_option("preview")
        console.get_by_role("button", name="Deblur").click()
        expect(console.get_by_text("Deblurred, result 1")).to_be_visible(timeout=5 * PATIENCE_S * 1000)
        (result,) = daemon.client.wait("parcel")["results"]
        assert (result["upsample"], result["region"]) == (True, pytest.approx([192, 216, 192, 144], abs=20))
        with console.expect_popup() as report:
            console.get_by_role("link", name="Report of result 1").click()
        expect(report.value.locator("body")).to_contain_text("belt <b>3</b>")
        assert report.value.locator("img.before").first.evaluate("(image) => image.naturalWidth") == result["region"][2]
        report.value.close()

        for _ in range(4):
            console.locator("#slow-view").get_by_label("Zoom in").click()
        wait_until(lambda: (np.diff(pixels_of(canvas), axis=0) == 0).all(2).mean() > 0.9)  # pixels are flat squares

        console.get_by_label("As a file, from").select_option("Result 1")
        console.get_by_label("Format").select_option("tif")
        with console.expect_download() as download:
            console.get_by_role("button", name="Export").click()
        assert cv2.imcount(str(download.value.path())) == 4 * 3  # a page for each colour
        console.get_by_role("button", name="Trim").click()
        expect(console.get_by_role("link", name="Open parcel trimmed")).to_be_visible()
        assert hybridcam.inspect(daemon.sessions / "parcel trimmed").streams["hr"].frames == 1

        details = console.locator("#details")
        details.get_by_label("Name").fill("first parcel")
        details.get_by_label("Notes").fill("torn")
        details.get_by_role("button", name="Save").click()
        expect(console.locator("#session-name")).to_have_text("first parcel")
        details.get_by_role("button", name="Delete").click()
        expect(console.locator("#session-name")).to_have_text("parcel trimmed")
        console.get_by_role("button", name="Undo").click()
        expect(console.locator("#session-name")).to_have_text("first parcel")
        expect(console.get_by_role("link", name="Report of result 1")).to_be_visible()
        assert hybridcam.inspect(daemon.sessions / "first parcel", verify=True).notes == "torn"


@pytest.mark.long
def test_the_rig_is_calibrated_and_saved_from_the_console(console, daemon, tmp_path):
    daemon.record("shaken", 0.32)
    console.goto(f"{daemon.url}/#setup")
    console.locator("#calibrate").get_by_label("Session").select_option("shaken")
    console.get_by_role("button", name="Calibrate").click()
    expect(console.locator("#calibrated")).to_contain_text(re.compile(r"Geometry error0\.\d\d px"))
    console.get_by_role("button", name="Use").click()
    expect(console.locator("#rig-file")).to_contain_text("shaken.calibration.json")
    with console.expect_download() as download:
        console.get_by_role("link", name="Save as a rig file").click()
    stored = calibration_of(load_rig(download.value.path()))
    daemon.record("calibrated")
    assert read_manifest(daemon.sessions / "calibrated").calibration == stored is not None
    assert daemon.client.change(calibration="")["calibration"] is None


@pytest.mark.long
def test_nothing_collides_on_any_page(console, daemon):
    daemon.record("a rather long name for a session " * 4 + "x", 0.2)
    console.goto(daemon.url)
    console.get_by_label("Start").select_option("motion")
    for page, shown in {
        "live": ".camera.lr",
        "sessions": "#timeline .lane.lr",
        "plan": "#planner",
        "setup": "pre",
    }.items():
        console.locator(f'header a[href="#{page}"]').click()
        expect(console.locator(shown)).to_be_visible()
        for width in (1920, 800):
            console.set_viewport_size({"width": width, "height": 1000})
            assert console.evaluate(COLLISIONS) == [], (page, width)
    daemon.http.delete("/api/motion")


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
