"""Divide a recording into the runs of frames that a method solves together.

Spans are counted from the recording's start, so a frame's result does not depend on which others are wanted.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from hybridcam.deblurring.frames import Frame, Stream
from hybridcam.deblurring.job import Job


@dataclass(frozen=True)
class Span:
    own: range  # the frames that it answers for
    read: range  # those and the neighbours that help

    def wanted(self, job: Job) -> range:
        return common(self.own, job.wanted)

    def load(self, stream: Stream, job: Job) -> dict[int, Frame]:
        """A wanted frame that cannot be read counts as done."""
        frames = stream.frames(self.read)
        job.on_progress(sum(index not in frames for index in self.wanted(job)))
        return frames


def common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def spans_from(firsts: Iterable[int], count: int) -> list[Span]:
    """Spans that begin at those of `count` frames, each reading one more on either side."""
    return [
        Span(range(first, stop), range(max(first - 1, 0), min(stop + 1, count)))
        for first, stop in pairwise([*firsts, count])
    ]


def wanted_spans(spans: Iterable[Span], job: Job) -> Iterator[Span]:
    return (span for span in spans if span.wanted(job))
