"""Whether an input is the recording that an earlier result was made from."""

import json
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from pathlib import Path

from hybridcam.capture.session.manifest import read_manifest
from hybridcam.errors import HybridcamError, user_errors
from hybridcam.io.opening import open_recording
from hybridcam.pipeline.resuming.provenance import Made, content_of, stamp_of
from hybridcam.pipeline.resuming.reads import WatchedRecording
from hybridcam.pipeline.resuming.windows import RECORDS_FOLDER

UNREADABLE = 0.75  # taken for the same recording, so that its failure is listed beside its result


class Identity:
    """A session is known by when it began, and anything else by its pixels. Each is read only if it is needed."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def likeness(self, made: Made, result: Path) -> float:
        """From 0 to 1, for a result of this same path. A recording with a few frames mended is still mostly itself."""
        if self._started or made.recorded_utc:
            return float(self._started == made.recorded_utc)
        if self._facts is None:
            return UNREADABLE
        stamp, content = self._facts
        if made.content is None:  # the first release kept only its windows' digests
            return float(stamp == made.stamp or self._matches_a_window(result))
        known = [(new, old) for new, old in zip(content, made.content, strict=False) if new and old]
        if not known:
            return UNREADABLE
        # One that has grown is sampled elsewhere, but its first window is as it was.
        share = sum(new == old for new, old in known) / len(known)
        return UNREADABLE if share <= 0.5 and self._matches_a_window(result) else share

    def is_copy_of(self, made: Made) -> bool:
        """For a result whose own input has gone."""
        if self._facts is None or self._started != made.recorded_utc:
            return False
        stamp, content = self._facts
        return content == made.content and any(content) if made.content else stamp == made.stamp

    @cached_property
    def _started(self) -> datetime | None:
        with suppress(HybridcamError), user_errors():
            return read_manifest(self._path).started_utc
        return None  # it is no session, or its turn will come to say what is wrong

    @cached_property
    def _facts(self) -> tuple[str, list[str]] | None:
        with suppress(HybridcamError), user_errors():
            recording = open_recording([self._path])
            return stamp_of(recording.files), content_of(recording) if recording.tracks else []
        return None

    def _matches_a_window(self, result: Path) -> bool:
        """The first or the last of the result."""
        records = sorted((result / RECORDS_FOLDER).glob("*.json"))
        for path in {*records[:1], *records[-1:]}:
            with suppress(HybridcamError, ValueError, LookupError, TypeError), user_errors():
                record, watched = json.loads(path.read_bytes()), WatchedRecording(open_recording([self._path]))
                for stream, index in record["read"]:
                    watched.pixels(stream, index)
                if watched.digest == record["pixels_digest"]:
                    return True
        return False
