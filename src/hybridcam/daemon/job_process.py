"""The program that a worker's process runs. It answers each task with progress, and then with a dictionary."""

import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import hybridcam
from hybridcam.capture.recorder.pipe import Pipe
from hybridcam.daemon.worker import Task
from hybridcam.errors import user_errors
from hybridcam.pipeline.child import serve
from hybridcam.progress import OnProgress

Answer = dict[str, Any]


def deblur(**arguments: Any) -> Answer:
    return {"warnings": hybridcam.deblur(**arguments).warnings}


def preview(**arguments: Any) -> Answer:
    from hybridcam.io.images import read_image

    with tempfile.TemporaryDirectory(prefix="hybridcam-preview-") as folder:
        result = hybridcam.deblur(output=Path(folder, "preview.tif"), **arguments)
        return {"pixels": read_image(result.output), "warnings": result.warnings}


def estimate(inputs: Path, on_progress: OnProgress, **options: Any) -> Answer:
    from hybridcam.pipeline.estimate import estimate_seconds
    from hybridcam.pipeline.request import Options, Request

    return {"seconds": estimate_seconds(Request.of([inputs], Options(**options)))}


def trim(**arguments: Any) -> Answer:
    return {"warnings": hybridcam.trim(**arguments).problems}


def export(source: Path, output: Path, **arguments: Any) -> Answer:
    return {"warnings": hybridcam.export_frames(source, output, **arguments)}


def calibrate(**arguments: Any) -> Answer:
    found = asdict(hybridcam.calibrate(**arguments))
    del found["output"]
    return {"warnings": found.pop("warnings"), "calibration": found}


TASKS: dict[str, Any] = {each.__name__: each for each in (deblur, preview, estimate, trim, export, calibrate)}


@user_errors()
def _carry_out(task: Task, pipe: Pipe) -> object:
    return TASKS[task.function](**task.arguments, on_progress=pipe.send)


if __name__ == "__main__":
    serve(_carry_out)
