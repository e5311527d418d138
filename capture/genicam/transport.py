"""A camera's link: find packets that get through, and work out what it can carry."""

import math
from collections.abc import Callable

from hybridcam.capture.camera import LinkInfo
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.features import BYTES_PER_S, Features
from hybridcam.rigs.model import CameraSettings

HEADERS_IN_PACKET = 36  # IP, UDP and GVSP
ETHERNET_FRAMING = 38  # header, checksum, preamble and gap
STANDARD_PACKET_BYTES = 1500  # which every Ethernet carries
PACKET_SIZES = (8192, 4000, STANDARD_PACKET_BYTES)
GIGABIT_BYTES_PER_S = 125e6
USB3_BYTES_PER_S = 380e6  # what hosts sustain of the nominal 500 MB/s


def set_packets(features: Features, settings: CameraSettings, tick_hz: float) -> None:
    if (settings.packet_size_bytes or settings.packet_delay_us) and not features.has("GevSCPSPacketSize"):
        raise CaptureError("`packet_size_bytes` and `packet_delay_us` are only for GigE cameras")
    if settings.packet_size_bytes:
        features.set("GevSCPSPacketSize", settings.packet_size_bytes)
    if settings.packet_delay_us is not None and features.has("GevSCPSPacketSize"):
        features.set("GevSCPD", round(settings.packet_delay_us * tick_hz / 1e6))


def negotiate_packets(
    features: Features, settings: CameraSettings, frame_arrives: Callable[[], bool], warnings: list[str]
) -> None:
    """A link drops packets that are too large for it without a word, so jumbo packets are tried on a real frame."""
    set_bytes = features.get("GevSCPSPacketSize") or 0
    if set_bytes <= STANDARD_PACKET_BYTES or frame_arrives():
        return
    for size in (size for size in PACKET_SIZES if size < set_bytes):
        features.prefer_nearest("GevSCPSPacketSize", size)
        if frame_arrives():
            found = f"packets of {set_bytes} bytes do not get through, but those of {size} do"
            remedy = "turn on jumbo frames in the network card and any switch"
            if settings.packet_size_bytes:
                raise CaptureError(f"{found}: lower `packet_size_bytes`, or {remedy}")
            warnings.append(f"{found}, so they are used: for less load on the computer, {remedy}")
            return
    features.prefer_nearest("GevSCPSPacketSize", settings.packet_size_bytes or STANDARD_PACKET_BYTES)
    warnings.append("no trial frame arrived, whatever the size of its packets: a firewall may be dropping them")


def describe_link(features: Features, transport: str, interface: str, tick_hz: float, buffers: int) -> LinkInfo:
    payload = frame_bytes = features.get("PayloadSize") or 0
    speed = features.quantity(BYTES_PER_S, "GevLinkSpeed", usual=BYTES_PER_S["Mbps"])
    speed = speed or features.quantity(BYTES_PER_S, "DeviceLinkSpeed") or None
    limited = features.get("DeviceLinkThroughputLimitMode") != "Off"
    limits = [features.quantity(BYTES_PER_S, "DeviceLinkThroughputLimit", "StreamBytesPerSecond") if limited else None]
    kind = transport
    if transport == "U3V":
        kind, speed = "USB", min(speed or math.inf, USB3_BYTES_PER_S)
    elif (packet := features.get("GevSCPSPacketSize") or 0) > HEADERS_IN_PACKET:
        kind, speed = "GigE", speed or GIGABIT_BYTES_PER_S
        packet_on_link = packet + ETHERNET_FRAMING
        frame_bytes = math.ceil(payload / (packet - HEADERS_IN_PACKET)) * packet_on_link
        if delay_ticks := features.get("GevSCPD"):
            limits.append(packet_on_link / (packet_on_link / speed + delay_ticks / tick_hz))
    return LinkInfo(
        kind=kind,
        interface=interface,
        bytes_per_s=speed,
        camera_bytes_per_s=min(filter(None, limits), default=None),
        frame_bytes=frame_bytes,
        buffer_bytes=buffers * payload,
    )
