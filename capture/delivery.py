"""Why an open camera's frames may not arrive, and what to do about it."""

import math
from pathlib import Path

from hybridcam.capture.camera import CameraInfo

USB_LIMIT_FILE = Path("/sys/module/usbcore/parameters/usbfs_memory_mb")
AMPLE_USB_LIMIT_MIB = 512  # holds two cameras' buffers
RAISE_USB_LIMIT = (
    f"run `echo 1000 | sudo tee {USB_LIMIT_FILE.as_posix()}`, "
    "and to keep it add `usbcore.usbfs_memory_mb=1000` to the kernel's command line"
)


def usb_limit_mib() -> float:
    """Linux's limit on the buffers of all USB devices together; infinite where there is none."""
    try:
        return int(USB_LIMIT_FILE.read_text()) or math.inf
    except (OSError, ValueError):
        return math.inf


def link_remedy(kind: str | None) -> str:
    """For frames that arrive in part or not at all over a `LinkInfo.kind` of link."""
    if kind == "GigE":
        return "let this program through the firewall, lower `packet_size_bytes` or raise `packet_delay_us`"
    if kind != "USB":
        return "check the camera's data cable, and that the maker's viewer shows a picture"
    if (limit_mib := usb_limit_mib()) < AMPLE_USB_LIMIT_MIB:
        return f"Linux allows all USB devices only {limit_mib} MiB of buffers: {RAISE_USB_LIMIT}"
    return "try a shorter cable, or a USB 3 port with no hub"


def silence_causes(info: CameraInfo) -> str:
    """The likely causes and their remedies, for a camera that opened and then sent no frame."""
    link = link_remedy(info.link.kind if info.link else None)
    if info.triggered_by != "line":
        return link
    source = info.accepted.get("TriggerSource", "the camera's input")
    return (
        f"check that the trigger cable leads to {source}, or set `trigger_line`; "
        f"if no frame comes with the sync source `software` either, {link}"
    )
