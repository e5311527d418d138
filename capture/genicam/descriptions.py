"""Load a camera's description file, to learn what the model declares with no camera at hand."""

import codecs
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from genicam import genapi

from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.features import GENICAM_ERRORS, Features, reason

LARGEST_DESCRIPTION_BYTES = 2**25


class _NoCamera(genapi.AbstractPort):  # type: ignore[misc]
    """Notes that a camera would have been asked."""

    def __init__(self) -> None:
        super().__init__()
        self.asked = False

    def get_access_mode(self) -> Any:
        return genapi.EAccessMode.RW

    def read(self, address: int, length: int) -> bytes:
        self.asked = True
        return bytes(length)

    def write(self, address: int, value: bytes) -> None:
        self.asked = True


class DeclaredFeatures(Features):
    """A feature counts unless the description itself rules it out: only a camera could say more."""

    def __init__(self, path: Path) -> None:
        super().__init__(genapi.NodeMap())
        self._port = _NoCamera()
        try:
            self.node_map.load_xml_from_string(_read_xml(path))
        except GENICAM_ERRORS as error:
            raise CaptureError(f"{path} is not a valid GenICam description: {reason(error)}") from None
        for node in self.node_map.nodes:
            if isinstance(node, genapi.IPort):
                self.node_map.connect(self._port, node.node.name)

    def _implemented(self, node: Any) -> bool:
        self.forget_cached()  # a cached answer would hide that it came from the port
        self._port.asked = False
        try:
            return bool(genapi.is_implemented(node)) or self._port.asked
        except GENICAM_ERRORS:
            return True


def _read_xml(path: Path) -> str:
    data = _read_zipped(path) if zipfile.is_zipfile(path) else _read_limited(path, path.open("rb"))
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8", "replace")
    # Tools that save descriptions leave banners before them and padding after.
    start, end = re.search(r"<RegisterDescription\b", text), text.rfind(">")
    if not start:
        raise CaptureError(f"{path} is not a GenICam description: it has no RegisterDescription element")
    return text[start.start() : end + 1]


def _read_zipped(path: Path) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".xml") and "__MACOSX" not in name]
            if len(names) != 1:
                raise CaptureError(f"{path} should hold one XML file, but holds {len(names)}")
            return _read_limited(path, archive.open(names[0]))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise CaptureError(f"{path} cannot be unzipped: {error}") from None


def _read_limited(path: Path, file: Any) -> bytes:
    with file:
        data: bytes = file.read(LARGEST_DESCRIPTION_BYTES + 1)
    if len(data) > LARGEST_DESCRIPTION_BYTES:
        raise CaptureError(f"{path} is larger than the limit of {LARGEST_DESCRIPTION_BYTES >> 20} MiB")
    return data
