"""The hybrid method from end to end, a window of frames at a time."""

from collections.abc import Iterator
from dataclasses import replace

from hybridcam.deblurring.frames import SharpFrame, Stream
from hybridcam.deblurring.job import Job
from hybridcam.deblurring.methods.hybrid.calibrate import Calibration
from hybridcam.deblurring.methods.hybrid.calibration_check import check_calibration
from hybridcam.deblurring.methods.hybrid.fast import without_mosaic
from hybridcam.deblurring.methods.hybrid.rig_check import group_frames
from hybridcam.deblurring.methods.hybrid.rig_fit import Footage, delay_reach_s, find_rig
from hybridcam.deblurring.methods.hybrid.runs import SHORT_WINDOW, RectifiedJob, deblur_group
from hybridcam.deblurring.methods.hybrid.settings import BEST, FAST, UPSAMPLING, HybridSettings
from hybridcam.deblurring.restore.spans import Span, spans_from, wanted_spans
from hybridcam.deblurring.restore.tiles import LARGEST_TILE
from hybridcam.deblurring.sensor.correction import Correction
from hybridcam.deblurring.threads import parallel_stream

WINDOW = 6  # slow frames solved on one canvas, with one more on each side as a constraint
RIG_FRAMES = 4


def deblur_hybrid(
    slow: Stream, fast: Stream, job: Job, calibration: Calibration | None = None, settings: HybridSettings | None = None
) -> Iterator[SharpFrame]:
    """A sharp frame for the middle of each wanted slow exposure, or of each fast one near it."""
    slow, fast = slow.cached(), fast.cached()
    settings = settings or (FAST if job.fast else UPSAMPLING if job.upsample else BEST)
    fitted, notes = job.once(lambda: _fit(slow, fast, calibration))
    slow, fast = fitted.corrected(slow, fast)
    fast, findings = fast.cached(), fitted.rig.findings(slow, fast)

    def results(span: Span, job: Job) -> Iterator[SharpFrame]:
        footage = Footage.of(span.load(slow, job), fast, fitted.rig.registration.scale)
        own = [index for index in span.own if index in footage.frames]
        for group in group_frames(footage, own, fitted.rig, delay_reach_s(slow)) if own else ():
            loaded = replace(slow, load=footage.frames.get)
            work = RectifiedJob(
                *group.rig.corrected(loaded, fast), group.rig.rectified_registration, settings, job, group.doubtful
            )
            for sharp in deblur_group(group, work):
                told = [*notes, *filter(None, [group.note]), *sharp.notes]
                yield replace(sharp, notes=told, rig=[] if group.failure else findings + sharp.rig)

    if not job.preview:
        large = fitted.rig.slow_height**2 > LARGEST_TILE
        for span in wanted_spans(spans(len(slow), SHORT_WINDOW if large else WINDOW), job):
            yield from results(replace(span, read=span.own) if job.fast and len(span.own) > SHORT_WINDOW else span, job)
        return
    # One frame's preview keeps only one core busy, so several are made at once.
    alone = (Span(range(index, index + 1), range(index, index + 1)) for index in job.wanted)
    for made in parallel_stream(lambda span: list(results(span, replace(job, on_progress=lambda _: None))), alone):
        job.on_progress(1)
        yield from made


def spans(count: int, window: int = WINDOW) -> list[Span]:
    """A single frame that is left at the end joins the last span."""
    return spans_from(range(0, max(count - 1, 1), window), count)


def _fit(slow: Stream, fast: Stream, calibration: Calibration | None) -> tuple[Calibration, list[str]]:
    if calibration:
        return check_calibration(calibration, slow, fast, RIG_FRAMES)
    return Calibration(find_rig(slow, without_mosaic(fast), count=RIG_FRAMES).rig, Correction(), Correction()), []
