"""A camera's link: set its packets, and work out what it can carry."""

import math

from hybridcam.capture.camera import LinkInfo
from hybridcam.capture.errors import CaptureError
from hybridcam.capture.genicam.features import Features
from hybridcam.rigs.model import CameraSettings

HEADERS_IN_PACKET = 36  # IP, UDP and GVSP
ETHERNET_FRAMING = 38  # header, checksum, preamble and gap
GIGABIT_BYTES_PER_S = 125e6
USB3_BYTES_PER_S = 380e6  # what hosts sustain of the nominal 500 MB/s


def set_packets(features: Features, settings: CameraSettings, tick_hz: float) -> None:
    if (settings.packet_size_bytes or settings.packet_delay_us) and not features.has("GevSCPSPacketSize"):
        raise CaptureError("`packet_size_bytes` and `packet_delay_us` are only for GigE cameras")
    if settings.packet_size_bytes:
        features.set("GevSCPSPacketSize", settings.packet_size_bytes)
    if settings.packet_delay_us is not None and features.has("GevSCPSPacketSize"):
        features.set("GevSCPD", round(settings.packet_delay_us * tick_hz / 1e6))


def describe_link(features: Features, transport: str, interface: str, tick_hz: float, buffers: int) -> LinkInfo:
    payload = frame_bytes = features.get("PayloadSize") or 0
    speed = (features.get("GevLinkSpeed") or 0) * 1e6 / 8 or features.get("DeviceLinkSpeed") or None
    limited = features.get("DeviceLinkThroughputLimitMode") != "Off"
    limits = [features.get("DeviceLinkThroughputLimit", "StreamBytesPerSecond") if limited else None]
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
