import io
import shutil
import zipfile

import httpx
import psutil
import pytest

from hybridcam.daemon.guard import Access
from hybridcam.errors import HybridcamError
from tests.hybridcam.daemon.running import TOKEN, serving, small_rig
from tests.support import folder_bytes, make_link


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """On loopback like every other, but with the token that any other address would need."""
    folder = tmp_path_factory.mktemp("guarded")
    with serving(small_rig(folder), folder, "--allow-host", "Rig.Lab", token=TOKEN) as running:
        yield running


@pytest.fixture
def stranger(daemon):
    with httpx.Client(base_url=daemon.url, trust_env=False, timeout=60) as http:
        yield http


def test_it_listens_on_loopback_alone(daemon):
    connections = psutil.Process(daemon.process.pid).net_connections()
    assert [each.laddr.ip for each in connections if each.status == psutil.CONN_LISTEN] == ["127.0.0.1"]


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "rig.example", "localhost.example"])
def test_any_other_address_needs_a_token(host):
    for token, cause in ((None, "a token is required"), ("", "a token is required"), ("short", "16 or more")):
        with pytest.raises(HybridcamError, match=cause):
            Access.of(host, token)
    access = Access.of(host, TOKEN)
    assert (access.knows("192.0.2.7:8642"), access.knows("other.example:8642")) == (True, False)


def test_every_route_needs_the_token(daemon, stranger):
    routes = daemon.http.get("/openapi.json").json()["paths"]
    asked = [(method, path) for path, methods in routes.items() for method in methods]
    assert len(asked) > 35
    for method, path in [*asked, ("get", "/"), ("get", "/openapi.json"), ("get", "/console/main.js")]:
        for headers in ({}, {"authorization": f"Bearer {TOKEN}x"}, {"authorization": "Bearer"}):
            assert stranger.request(method, path, headers=headers).status_code == 401


def test_a_browser_signs_in_for_a_cookie_that_scripts_cannot_read(stranger):
    assert stranger.get("/", params={"token": "wrong é"}).status_code == 401
    assert stranger.get("/api/status", params={"token": TOKEN}).status_code == 401
    cookie = stranger.get("/", params={"token": TOKEN}).headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert TOKEN not in cookie
    assert stranger.get("/api/status").status_code == 200


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"host": "localhost:1"}, 200),
        ({"host": "[::1]:8642"}, 200),
        ({"host": "rig.lab", "origin": "https://rig.lab", "sec-fetch-site": "same-origin"}, 200),
        ({"host": "other.example"}, 403),
        ({"host": "other.example", "origin": "http://other.example"}, 403),
        ({"host": "127.0.0.1.other.example"}, 403),
        ({"host": "other.example@localhost"}, 403),
        ({"host": "192.0.2.7"}, 403),
        ({"origin": "http://other.example"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"sec-fetch-site": "same-site"}, 403),
    ],
)
def test_host_and_origin_are_checked(daemon, headers, status):
    assert daemon.http.get("/api/status", headers=headers).status_code == status
    if status == 403:
        assert daemon.http.post("/api/recording", json={}, headers=headers).status_code == 403
        assert daemon.client.status()["state"] == "ready"


def test_the_console_cannot_be_framed_or_load_from_elsewhere(daemon):
    policy = daemon.http.get("/").headers["content-security-policy"]
    assert {"default-src 'self'", "frame-ancestors 'none'"} <= set(policy.split("; "))


@pytest.mark.parametrize(
    "name",
    ["../out", "..", "a/b", "a\\b", "C:out", "a\0b", "a\nb", ".hidden", "NUL.txt", "Deblurred", "<b>", "é" * 101],
)
def test_a_name_that_is_not_a_plain_folder_is_refused(daemon, name):
    before = set(daemon.sessions.parent.rglob("*"))
    assert daemon.http.post("/api/recording", json={"name": name}).status_code == 422
    assert set(daemon.sessions.parent.rglob("*")) == before


def test_names_and_notes_stay_text(daemon):
    name, notes = "-o $(touch x); `id` & 100% #1 {a}", "<script>alert(1)</script>\r\n=1+1 {{7*7}} \0 日本語"
    assert daemon.record(name, notes=notes)["notes"] == notes
    assert (daemon.sessions / name / "hr.mcap").is_file()
    assert (daemon.client.sessions()[0]["name"], daemon.client.sessions()[0]["notes"]) == (name, notes)


def test_no_request_reads_outside_the_sessions_folder(daemon):
    daemon.record("inside")
    outside = shutil.copytree(daemon.sessions / "inside", daemon.sessions.parent / "outside")
    make_link(daemon.sessions / "linked", outside)
    (shutil.copytree(outside, daemon.sessions / "half") / "hr.mcap").unlink()
    make_link(daemon.sessions / "half/hr.mcap", outside / "hr.mcap")
    for name in ("..%2Foutside", "%2E%2E", "..%5Coutside", str(outside).replace("/", "%2F"), "linked", "half"):
        for rest in ("", "/download", "/frames/hr/0.jpg", "/timeline", "/overview", "/results/1/download"):
            assert daemon.http.get(f"/api/sessions/{name}{rest}").status_code == 404
        assert daemon.http.delete(f"/api/sessions/{name}").status_code == 404
        assert daemon.http.patch(f"/api/sessions/{name}", json={"notes": "changed"}).status_code == 404
    for name in ("../outside", str(outside), "linked", "half"):
        for route in ("jobs", "estimate", "exports", "calibrations"):
            assert daemon.http.post(f"/api/{route}", json={"session": name}).status_code == 404
    assert not {"linked", "half"} & {entry["name"] for entry in daemon.client.sessions()}
    assert daemon.http.get("/console/%2E%2E/guard.py").status_code == 404

    result = daemon.sessions / "deblurred/inside/1"
    result.mkdir(parents=True)
    (result / "frames.csv").write_text("stream,file,start_us,exposure_us\nsharp,../../../../outside/0.png,20000,0\n")
    make_link(result / "report.html", outside / "session.json")
    assert daemon.http.get("/api/sessions/inside/results/1/report.html").status_code == 404
    assert daemon.http.get("/api/sessions/inside/results/1/frames/0.jpg").status_code == 404
    download = daemon.http.get("/api/sessions/inside/results/1/download").content
    assert zipfile.ZipFile(io.BytesIO(download)).namelist() == ["inside-deblurred-1/frames.csv"]


def test_no_name_in_a_request_leads_outside(daemon):
    daemon.record("moved")
    before = set(daemon.sessions.parent.rglob("*"))
    for name in ("../out", ".trash", "deblurred", "a/b", " "):
        assert daemon.http.patch("/api/sessions/moved", json={"name": name}).status_code == 422
        assert daemon.http.post("/api/trims", json={"session": "moved", "name": name}).status_code == 422
    for name in ("../rig.yaml", str(daemon.sessions / "moved/session.json")):
        assert daemon.http.patch("/api/settings", json={"calibration": name}).status_code == 404
        assert daemon.http.post("/api/calibrations", json={"session": "moved", "dark": name}).status_code == 404
    rearmed = {"name": "../out", "wait_for": "button", "seconds": 1, "rearm": True}
    assert daemon.http.post("/api/recording", json=rearmed).status_code == 422
    assert set(daemon.sessions.parent.rglob("*")) == before
    deleted = daemon.client.delete("moved")["id"]
    assert daemon.http.post(f"/api/trash/{deleted}/restore", json={"name": "../out"}).status_code == 422
    assert daemon.client.restore(deleted)["name"] == "moved"


def test_no_job_writes_outside_the_sessions_folder(daemon, tmp_path):
    daemon.record("diverted")
    (daemon.sessions / "deblurred").mkdir(exist_ok=True)
    make_link(daemon.sessions / "deblurred/diverted", tmp_path)
    job = daemon.client.deblur("diverted")
    daemon.wait_for(lambda status: not status["jobs"])
    assert "leads out of the sessions folder" in daemon.client.job(job["id"])["message"]
    assert folder_bytes(tmp_path) == {}
    assert daemon.http.post("/api/jobs", json={"session": "diverted", "output": str(tmp_path)}).status_code == 422


@pytest.mark.parametrize(
    "body",
    [{"hr": {"producer": "a.cti"}}, {"hr": {"backend": "genicam"}}, {"sync": {"source": "board"}}, {"rig": "a.yaml"}],
)
def test_no_request_chooses_a_library(daemon, body):
    for method, path in (("PATCH", "/api/settings"), ("POST", "/api/recording")):
        answer = daemon.http.request(method, path, json=body)
        assert (answer.status_code, "unknown key" in answer.json()["detail"]) == (422, True)


def test_request_sizes_are_limited(daemon):
    assert daemon.http.post("/api/recording", json={"notes": "a" * 10_001}).status_code == 422
    assert daemon.http.post("/api/recording", json={"notes": "a" * 2**17}).status_code == 413
    assert (
        daemon.http.post("/api/recording", content=iter([b" " * 2**12] * 33)).status_code == 413
    )  # of no stated length
    assert daemon.http.get("/api/status?" + "a" * 5000).status_code == 414
    assert daemon.client.status()["state"] == "ready"
