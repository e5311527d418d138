"""A folder as a ZIP file that is made while it is sent, since a session may be larger than memory or the free disk."""

import io
import zipfile
from collections.abc import Generator, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

PIECE_BYTES = 2**20


class _Sink(io.RawIOBase):
    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        return len(data)

    def drain(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


class ZipResponse(StreamingResponse):
    """The files, which lie in the folder, under a folder called `name`."""

    def __init__(self, folder: Path, files: Iterable[Path], name: str, headers: Mapping[str, str]) -> None:
        self._pieces = _zipped(folder, files, name)
        super().__init__(self._pieces, 200, headers, "application/zip")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            # Left to the garbage collector, a download that was cut off would close its files in the wrong order.
            with suppress(ValueError):  # a thread is still reading a piece
                self._pieces.close()


def _zipped(folder: Path, files: Iterable[Path], name: str) -> Generator[bytes, None, None]:
    sink = _Sink()
    with zipfile.ZipFile(sink, "w") as archive:
        for path in files:
            entry = zipfile.ZipInfo.from_file(path, Path(name, path.relative_to(folder)), strict_timestamps=False)
            with path.open("rb") as source, archive.open(entry, "w") as target:
                while piece := source.read(PIECE_BYTES):
                    target.write(piece)
                    yield sink.drain()
    yield sink.drain()
