"""Small footage, and the files that cameras' own software would save it as."""

import io
import struct
from functools import cache

import cv2
import numpy as np
from PIL import Image

import hybridcam


def noise(shape, bits=8, seed=0):
    return np.random.default_rng(seed).integers(2**bits, size=shape).astype(np.uint8 if bits <= 8 else np.uint16)


def read_all(path, stream="hr"):
    """The pixels, and the `Frames` that they came from."""
    with hybridcam.open_recording(path) as recording:
        return np.asarray(recording[stream]), recording[stream]


@cache
def _wall():
    random = np.random.default_rng(5)
    scales = [
        cv2.resize(random.random((n, n), np.float32), (400, 400), interpolation=cv2.INTER_CUBIC) for n in (12, 50, 130)
    ]
    return cv2.normalize(sum(scales), None, 0.03, 0.9, cv2.NORM_MINMAX)


def shaken(starts_s, exposure_s, size=(64, 48), zoom=1.0, bits=8, still_until_s=-np.inf):
    """Grey sRGB-like frames of a wall from a wandering camera. `zoom` is the wall's pixels to one of a frame."""

    def seen(time_s):
        t = max(time_s, still_until_s)
        x, y = 200 + 14 * np.sin(7 * t) + 5 * np.sin(23 * t + 1), 200 + 11 * np.sin(9.1 * t + 2) + 4 * np.sin(31 * t)
        view = cv2.getRectSubPix(_wall(), (round(size[0] * zoom), round(size[1] * zoom)), (x, y))
        return cv2.resize(view, size, interpolation=cv2.INTER_AREA)

    light = [np.mean([seen(start + exposure_s * (n + 0.5) / 6) for n in range(6)], 0) for start in starts_s]
    return np.rint(np.array(light) ** (1 / 2.2) * (2**bits - 1)).astype(np.uint8 if bits == 8 else np.uint16)


def write_folder(folder, frames, period_us=40_000, exposure_us=30_000, **columns):
    folder.mkdir(parents=True)
    lines = [",".join(["stream,file,start_us,exposure_us", *columns])]
    for number, pixels in enumerate(frames):
        cv2.imwrite(str(folder / f"{number}.png"), pixels[..., ::-1] if pixels.ndim == 3 else pixels)
        lines.append(",".join(map(str, ["hr", f"{number}.png", number * period_us, exposure_us, *columns.values()])))
    (folder / "frames.csv").write_text("\n".join(lines) + "\n")
    return folder


def bit_stream(values, bits):
    """Highest bit first."""
    return np.packbits((values.reshape(-1, 1) >> np.arange(bits)[::-1] & 1).astype(np.uint8)).tobytes()


def write_cine(path, frames, bits, packing=0, mosaic=0, flips=(0, 0), rotation=0, black=0, times_us=None):
    """At 2000 fps with 70 us each, from frame -2. With `times_us` each frame has its own time, and 50 us."""
    count, height, width = frames.shape[:3]
    setup, trigger = bytearray(5800), 1_600_000_000 * 2**32
    for at, layout, values in (
        (140, "2sH", (b"ST", len(setup))),
        (756, "2I", flips),
        (768, "I", (2000,)),
        (808, "I", (mosaic,)),
        (852, "2f", (1.5, 2)),
        (884, "i", (rotation,)),
        (896, "I", (bits,)),
        (1568, "I", (70_000,)),
        (5732, "i", (black,)),
    ):
        struct.pack_into("<" + layout, setup, at, *values)
    blocks = b""
    if times_us is not None:
        stamps = [(trigger + us * 2**32 // 10**6) | 3 for us in times_us]
        blocks = struct.pack(f"<IHH{count}Q", 8 + 8 * count, 1002, 1, *stamps)
        blocks += struct.pack(f"<IHH{count}I", 8 + 4 * count, 1003, 0, *[round(50e-6 * 2**32)] * count)
    bitmaps = frames[:, ::-1, :, ::-1] if frames.ndim == 4 else frames[:, ::-1]
    images = [bit_stream(frame, bits) for frame in frames] if packing else [frame.tobytes() for frame in bitmaps]
    index_at = 84 + len(setup) + len(blocks)
    offsets = [index_at + 8 * count + n * (12 + len(images[0])) for n in range(count)]
    header = struct.pack("<2s3H8xi4IQ", b"CI", 44, 2 * bool(mosaic), 1, -2, count, 44, 84, index_at, trigger)
    header += struct.pack("<3I2HI20x", 40, width, height, 1, 8 * frames[0, 0, 0].nbytes, packing)
    body = b"".join(struct.pack("<3I", 12, 0, len(image)) + image for image in images)
    path.write_bytes(header + setup + blocks + struct.pack(f"<{count}q", *offsets) + body)
    return path


def write_photron(path, frames, stored_bits, used_bits, side="Lower", xml=False, step=1):
    """At 4000 fps with 100 us each, from frame -3. `path` is the .mraw; the header's path is returned."""
    count, height, width = frames.shape[:3]
    path.write_bytes(frames.tobytes() if stored_bits in (8, 16) else bit_stream(frames, stored_bits))
    colour, pixel_bits = ("Color", 3 * stored_bits) if frames.ndim == 4 else ("Mono", stored_bits)
    if xml:
        text = (
            f"<cih><recordInfo><recordRate>4000</recordRate><shutterSpeed>10000</shutterSpeed></recordInfo><frameInfo>"
            f"<totalFrame>{count}</totalFrame><startFrame>-3</startFrame>"
            f"<skipFrame>{step}</skipFrame></frameInfo><imageDataInfo><resolution><width>{width}</width><height>{height}"
            f"</height></resolution><colorInfo><type>{colour}</type><bit>{pixel_bits}</bit></colorInfo><effectiveBit>"
            f"<depth>{used_bits}</depth><side>{side}</side></effectiveBit></imageDataInfo></cih>"
        )
        path.with_suffix(".cihx").write_bytes(b"CIHX\0\xff\x90" + text.encode() + b"\0\xfe")
        return path.with_suffix(".cihx")
    facts = {"Record Rate(fps)": 4000, "Shutter Speed(s)": "1/10000", "Total Frame": count, "Start Frame": -3}
    facts |= {"Save Step": step, "Image Width": width, "Image Height": height}
    facts |= {"Color Type": colour, "Color Bit": pixel_bits, "EffectiveBit Depth": used_bits, "EffectiveBit Side": side}
    lines = ["#Camera Information Header", *(f"{name} : {value}" for name, value in facts.items())]
    path.with_suffix(".CIH").write_bytes("\r\n".join(lines).encode())
    return path.with_suffix(".CIH")


def write_seq(path, frames, bits, times_us, version=5, kind=100):
    """Its stated rate is 400 fps."""
    count, height, width = frames.shape[:3]
    step, records = frames[0].nbytes + 64, []
    for frame, time_us in zip(frames, times_us, strict=True):
        seconds, rest = divmod(1_600_000_000_999_000 + time_us, 10**6)
        stamp = struct.pack("<IHH", seconds, rest // 1000, rest % 1000 if version >= 5 else 0xFFFF)
        if kind == 102:
            Image.fromarray(frame).save(jpeg := io.BytesIO(), "JPEG", quality=98)
            records.append(struct.pack("<I", 4 + jpeg.tell()) + jpeg.getvalue() + stamp)
        else:
            records.append(((frame[..., ::-1] if kind == 200 else frame).tobytes() + stamp).ljust(step, b"\0"))
    layout = width, height, 8 * frames[0, 0, 0].nbytes, bits, frames[0].nbytes, kind, count, 0, step, 400.0
    header = struct.pack("<I24xii512x9Id", 0xFEED, version, 1024, *layout)
    path.write_bytes(header.ljust(8192 if version >= 5 and kind != 102 else 1024, b"\0") + b"".join(records))
    return path


def write_avi(path, frames, code, rate, palette=None):
    """Uncompressed. With a palette it holds Windows bitmaps, whose rows run upwards."""

    def chunk(name, data):
        return name + len(data).to_bytes(4, "little") + data

    count, height, width = frames.shape
    colours = b"" if palette is None else np.repeat(palette, 4).astype(np.uint8).tobytes()
    bitmap = struct.pack("<3I2H4s12xI4x", 40, width, height, 1, 8 * frames.itemsize, code, len(colours) // 4)
    stream = chunk(b"strh", struct.pack("<4s4s12x4I20x", b"vids", code, 1, rate, 0, count))
    main = chunk(b"avih", struct.pack("<I12xI4xI4x2I16x", 10**6 // rate, count, 1, width, height))
    head = chunk(b"LIST", b"hdrl" + main + chunk(b"LIST", b"strl" + stream + chunk(b"strf", bitmap + colours)))
    images = b"".join(chunk(b"00db", (frame if palette is None else frame[::-1]).tobytes()) for frame in frames)
    path.write_bytes(chunk(b"RIFF", b"AVI " + head + chunk(b"LIST", b"movi" + images)))
    return path
