"""Record a simulated rig, deblur it, and compare the result with what the simulator knows to be true."""

from dataclasses import dataclass
from itertools import count
from pathlib import Path

from hybridcam.api.capturing import record
from hybridcam.api.deblurring import DeblurResult, carry_out
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.staging import check_free
from hybridcam.pipeline.compiling import compiling_ahead
from hybridcam.pipeline.request import Options, Request
from hybridcam.progress import OnProgress
from hybridcam.rigs.loading import load_rig
from hybridcam.simulators.truth import Truth

DEFAULT_FOLDER = "demo-output"
FRAMES = 6


@dataclass(frozen=True)
class DemoResult:
    session: Path
    result: DeblurResult
    psnr_before_db: float
    psnr_after_db: float


@user_errors()
def run_demo(folder: Path | None, rig: str, quality: str, on_progress: OnProgress) -> DemoResult:
    """Without a folder, the first free one of demo-output, demo-output-2 and so on is used."""
    names = (Path(DEFAULT_FOLDER if number == 1 else f"{DEFAULT_FOLDER}-{number}") for number in count(1))
    folder = folder or next(name for name in names if not name.exists())
    check_free(folder)
    settings, options = load_rig(rig), Options(quality=quality).checked()
    if any(camera.backend != "simulated" for camera in settings.cameras.by_name().values()):
        raise HybridcamError(f"the demo needs simulated cameras, whose scene is known, and {rig} has others")
    # Without a fast camera, the background and the motion are found from a whole pass of the scene.
    frames = (
        FRAMES if settings.cameras.lr else max(round(settings.simulation.loop_s * settings.cameras.hr.rate_fps), FRAMES)
    )
    with compiling_ahead():
        record(rig, folder / "session", frames=frames, on_progress=on_progress)
        request, truth = Request.of([folder / "session"], options), Truth(settings)
    result, report = carry_out(request, folder / "result", True, on_progress, truth.at)
    return DemoResult(folder / "session", result, *report.mean_psnr_db())
