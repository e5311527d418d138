"""Check open cameras against the schedule. Each check says what is wrong and what to do about it, or nothing."""

from collections.abc import Mapping

from hybridcam.capture.camera import CameraInfo, LinkInfo
from hybridcam.capture.delivery import RAISE_USB_LIMIT, usb_limit_mib
from hybridcam.capture.delivery import silence_causes as silence_causes
from hybridcam.rigs.schedule import Line, Schedule

RATE_TOLERANCE = 0.005  # cameras round the rates that they report
USABLE_SHARE = 0.95  # of a link: the rest is for commands and resent packets
LESS_DATA = "lower `rate_fps`, make `region` smaller or choose a `pixel_format` of fewer bits"


def timing_problem(name: str, info: CameraInfo, line: Line) -> str | None:
    """Why the camera would ignore some of its triggers, and what to do about it."""
    period_ms, longest_ms = line.period_ns / 1e6, max(line.exposures_ns) / 1e6
    if info.fastest_fps and info.fastest_fps * period_ms / 1e3 < 1 - RATE_TOLERANCE:
        return (
            f"{name} reaches only {info.fastest_fps:.4g} fps with these settings, not {1e3 / period_ms:.4g}: "
            f"shorten `exposures_ms`, {LESS_DATA}"
        )
    if info.readout_ms is None:
        return None
    if info.readout_ms > period_ms:
        return (
            f"{name} takes {info.readout_ms:.4g} ms to read a frame out, longer than its "
            f"{period_ms:.4g} ms period: lower `rate_fps` or make `region` smaller"
        )
    if info.overlaps_readout is False and longest_ms + info.readout_ms > period_ms:
        return (
            f"{name} cannot expose during readout, and {longest_ms:.4g} ms of exposure plus {info.readout_ms:.4g} ms "
            f"of readout exceed its {period_ms:.4g} ms period, so it would miss every other trigger: "
            f"shorten `exposures_ms` to under {period_ms - info.readout_ms:.4g} or lower `rate_fps`"
        )
    return None


def link_load(link: LinkInfo, line: Line) -> float:
    """In bytes a second."""
    return link.frame_bytes * 1e9 / line.period_ns


def link_problems(links: Mapping[str, LinkInfo], schedule: Schedule) -> list[str]:
    loads, found = {name: link_load(link, schedule.lines[name]) for name, link in links.items()}, []
    for name, link in links.items():
        sends = f"{name} sends {loads[name] / 1e6:.4g} MB/s"
        if link.bytes_per_s and loads[name] > USABLE_SHARE * link.bytes_per_s:
            found.append(
                f"{sends}, too much for its {link.bytes_per_s / 1e6:.4g} MB/s link: use a faster port, {LESS_DATA}"
            )
        elif link.camera_bytes_per_s and loads[name] > link.camera_bytes_per_s:
            found.append(
                f"{sends}, but is set to let through {link.camera_bytes_per_s / 1e6:.4g} MB/s: "
                "lower `packet_delay_us`, or raise DeviceLinkThroughputLimit or StreamBytesPerSecond under `features`"
            )
    shared = len(links) > 1 and {(link.kind, link.interface) for link in links.values()} == {
        ("GigE", links["hr"].interface)
    }
    capacity = max((link.bytes_per_s or 0 for link in links.values()), default=0)
    if shared and not found and sum(loads.values()) > USABLE_SHARE * capacity:
        found.append(
            f"together the cameras send {sum(loads.values()) / 1e6:.4g} MB/s to one network card, too much for "
            f"{capacity / 1e6:.4g} MB/s: unless that card is faster than they are, give each its own, or {LESS_DATA}"
        )
    return found


def usb_buffer_problem(links: Mapping[str, LinkInfo]) -> str | None:
    needed_mib = sum(link.buffer_bytes for link in links.values() if link.kind == "USB") / 2**20
    if (limit_mib := usb_limit_mib()) >= needed_mib:
        return None
    return f"the cameras' buffers take {needed_mib:.0f} MiB, and Linux allows USB {limit_mib}: {RAISE_USB_LIMIT}"
