import json
import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import pytest

from tests.support import require_tool, run, write_rig

ROOT = Path(__file__).parents[2]
FOLDERS = {"capture": "capture", "deblur": "deblurring", "rigs": "rigs", "simulators": "simulators"}  # as installed
NEIGHBOURS = ("capture", "deblur", "rigs", "simulators", "tests")


def output_of(*command, cwd=None):
    clean = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    done = subprocess.run(command, cwd=cwd, env=clean, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_version_is_the_projects():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert run("--version").stdout == f"hybridcam {version}\n"


def test_help_loads_nothing_heavy():
    program = "import sys, hybridcam.cli; print(*sys.modules)"
    assert not {"numpy", "pydantic", "cv2", "yaml", "httpx"} & set(output_of(sys.executable, "-c", program).split())


def files_in(folder):
    """Without caches, and without following links."""
    paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    return {path.relative_to(folder): path.read_bytes() for path in paths if "__pycache__" not in path.parts}


def copy_checkout(target):
    for name in ("src", *FOLDERS):
        shutil.copytree(ROOT / name, target / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, target)
    return target


def as_wheel(checkout, programs):
    output_of(programs / "pip", "wheel", "--no-deps", "--wheel-dir", "dist", ".", cwd=checkout)
    return next(checkout.glob("dist/*.whl"))


def as_git_url(checkout, programs):
    for step in (["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=", "commit", "-m", "test"]):
        output_of(require_tool("git", "git"), *step, cwd=checkout)
    return f"git+{checkout.as_uri()}"


def as_sdist(checkout, programs):
    output_of(programs / "python", "-m", "hatchling", "build", "--target", "sdist", cwd=checkout)
    (sdist,) = checkout.glob("dist/*.tar.gz")
    with tarfile.open(sdist) as archive:
        assert not [member.name for member in archive if member.issym()]
    return sdist


def as_on_windows(checkout, programs):
    """Where git cannot make a link, it writes a file with the target's name in it."""
    for folder, name in FOLDERS.items():
        (checkout / "src/hybridcam" / name).unlink()
        (checkout / "src/hybridcam" / name).write_text(f"../../{folder}")
    return checkout


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """A new environment with the dependencies, but not hybridcam."""
    folder = tmp_path_factory.mktemp("environment")
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    output_of(sys.executable, "-m", "venv", folder)
    needed = settings["project"]["dependencies"] + settings["build-system"]["requires"]
    output_of(folder / "bin/pip", "install", "--no-compile", *needed)
    yield folder
    shutil.rmtree(folder)


@pytest.mark.long
@pytest.mark.parametrize("pack", [as_wheel, as_git_url, as_sdist, as_on_windows])
def test_an_install_adds_hybridcam_alone_and_runs_beside_a_labs_own_modules(environment, tmp_path, pack):
    programs, (packages,) = environment / "bin", environment.glob("lib/*/site-packages")
    output_of(programs / "pip", "uninstall", "--yes", "hybridcam")
    shutil.rmtree(packages / "hybridcam", ignore_errors=True)  # numba's caches
    before, checkout = set(packages.iterdir()), copy_checkout(tmp_path / "checkout")
    wanted = files_in(checkout / "src/hybridcam")
    for folder, name in FOLDERS.items():
        wanted |= {name / path: content for path, content in files_in(checkout / folder).items()}
    output_of(programs / "pip", "install", "--no-deps", "--no-compile", pack(checkout, programs))
    shutil.rmtree(checkout)

    assert [path.name for path in set(packages.iterdir()) - before if path.suffix != ".dist-info"] == ["hybridcam"]
    assert {Path("capture/triggers/board/sync-board.ihx"), Path("daemon/console/index.html")} <= set(wanted)
    assert files_in(packages / "hybridcam") == wanted

    for name in NEIGHBOURS:
        (tmp_path / f"{name}.py").write_text(f"raise SystemExit('hybridcam imported {name}.py of the lab')")
    rig = write_rig(tmp_path, {"region": {"width": 192, "height": 144}}, {"region": {"width": 64, "height": 48}})
    script = "import hybridcam; print(hybridcam.record('rig.yaml', 'run', frames=2).streams['lr'].frames)"
    (tmp_path / "script.py").write_text(script)
    assert output_of(programs / "python", "script.py", cwd=tmp_path) == "8\n"
    if pack is as_wheel:
        facts = json.loads(output_of(programs / "hybridcam", "demo", "--json", cwd=tmp_path))
        assert facts["psnr_after_db"] > facts["psnr_before_db"] + 4
    if pack is as_git_url:
        module = programs / "python", "-m", "hybridcam"  # this form puts the working folder on the path
        facts = json.loads(output_of(*module, "demo", "--rig", rig, "--json", cwd=tmp_path))
        assert facts["psnr_after_db"] > facts["psnr_before_db"] + 4
        output_of(*module, "batch", "run", "-o", "results", "--quality", "fast", cwd=tmp_path)
        assert len(list(tmp_path.glob("results/**/frames.csv"))) == 1
