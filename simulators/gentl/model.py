"""The kinds of camera that the producer can play: the features they declare, and their quirks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

SOURCES = Path(__file__).parent
REGISTERS = re.findall(r"\w+", (SOURCES / "camera.h").read_text("utf-8").split("enum reg {")[1].split("REGISTER_")[0])

SENSOR_WIDTH, SENSOR_HEIGHT = 2048, 1536
FORMAT_CODES = {
    "Mono8": 0x01080001,
    "Mono10": 0x01100003,
    "Mono10Packed": 0x010C0004,
    "Mono10p": 0x010A0046,
    "Mono12": 0x01100005,
    "Mono12Packed": 0x010C0006,
    "Mono12p": 0x010C0047,
    "Mono16": 0x01100007,
    "BayerRG8": 0x01080009,
    "BayerRG10": 0x0110000D,
    "BayerRG10Packed": 0x010C0027,
    "BayerRG10p": 0x010A0058,
    "BayerRG12": 0x01100011,
    "BayerRG12Packed": 0x010C002B,
    "BayerRG12p": 0x010C0059,
    "BayerRG16": 0x0110002F,
    "RGB8Packed": 0x02180014,  # the older name of RGB8
    "BGR8": 0x02180015,
}
MIRRORED_BAYER_CODE = 0x01080008  # BayerGR8
SEQUENCER_SOURCES = {"Off": 0, "FrameStart": 1, "ExposureStart": 2}


@dataclass(frozen=True)
class Model:
    # What it declares
    exposure_feature: str | None = "ExposureTime"  # ExposureTimeRaw counts steps of 20 us
    sequencer: Literal["standard", "ace", "ace2", "older", "from_one", "unfit", "unavailable"] | None = "standard"
    trigger_width: bool | Literal["unavailable"] = True
    overlap: bool = True
    chunks: bool = True
    latch: Literal["standard", "older", "32_bits"] | None = "standard"
    usb: bool = False  # otherwise it has a GigE camera's packet features, though no network
    link_bytes_per_s: int = 125_000_000
    other_units: bool = False  # times are in seconds, and the link's speed in MBps
    other_trigger: bool = False  # a last TriggerSelector under which there is no software trigger, as Allied Vision has
    user_sets: bool = False
    shutter: Literal["Global", "Rolling", "GlobalReset"] | None = None

    left: Mapping[str, int] = field(default_factory=dict)  # registers, as another program left them

    # How it behaves; each of these is a register
    speed: int = 1  # times real time; pulses are then given by the host's clock times this
    seed: int = 1
    tick_hz: int = 125_000_000
    drift_ppm: int = 60
    timestamps: bool = True  # in buffers; a chunk has one regardless
    stamps_exposure_end: bool = False
    readout_ns: int = 200_000
    exposure_step_ns: int = 1000
    stretch_ns: int = 0  # added to a trigger-width exposure
    write_delay_frames: int = 0
    write_delay_varies: bool = False  # each write is late by a random number of frames, up to that many
    periodic_end: bool = False  # when free-running, exposures end evenly, not start evenly
    lost_ppm: int = 0
    incomplete_ppm: int = 0
    lose_frame: int = -1  # counted from the start of each acquisition
    next_frame_id: int = 1  # never restarts
    short_ids: bool = False  # 65535 is followed by 1
    row_padding: int = 0
    delivered_format: int = 0  # a code that buffers claim in place of the true one
    broken_chunks_ppm: int = 0
    lock_lingers_ms: int = 0  # after its owner was killed
    white_ns: int = 50_000_000  # the exposure at which white fills a pixel
    black_level: int = 0
    flicker_percent: int = 0  # at 100 Hz
    frozen: bool = False  # every frame repeats the first, since drawing is slower than a real link
    bare: bool = False  # the pixels are never touched, which costs least
    denied: bool = False  # it is listed, but cannot be opened
    blocked: bool = False  # no frame arrives, as behind a firewall
    largest_packet_bytes: int = 9000  # with larger ones, no frame arrives
    usb_limit_bytes: int = 2**62  # of queued buffers
    data_streams: int = 1  # any other is idle
    renames_bayer: bool = False  # ReverseX turns BayerRG8 into BayerGR8
    chunk_echoes: bool = False  # it holds the last exposure written, not the one applied
    write_ns: int = 0  # that each control write takes
    timeout_every: int = 0  # every so many control writes, one times out
    timed_out_writes_apply: bool = False  # it was the answer that was lost

    def registers(self) -> list[int]:
        """At power-on, as someone else might have left it: automatic, non-linear, and with its region in a corner."""
        values = vars(self) | {
            "Width": 256,
            "Height": 256,
            "OffsetX": SENSOR_WIDTH - 256,
            "OffsetY": SENSOR_HEIGHT - 256,
            "BinningHorizontal": 1,
            "BinningVertical": 1,
            "Decimation": 1,
            "PixelFormat": FORMAT_CODES["Mono8"],
            "ExposureNs": 5_000_000,
            "ExposureAuto": 1,
            "GainAuto": 1,
            "GammaEnable": 1,
            "FrameRateMilliHz": 5000,
            "AcquisitionFrameRateEnable": 1,
            "GevSCPSPacketSize": 1500,
            "advance_path": self.sequencer == "ace",
            "advance_source": SEQUENCER_SOURCES["ExposureStart" if self.sequencer == "ace2" else "FrameStart"],
        }
        return [int(self.left.get(name, values.get(name, 0))) for name in REGISTERS]
