"""What it costs to open a large stack, and to refuse a long table.

python benchmarks/large_inputs.py

The stack's frames are holes in its file, so it takes little disk. Memory is the whole process's peak, on Linux.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import tifffile

ROWS = 10**6
MEASURE = """
import re, sys, time, hybridcam
try:
    with hybridcam.open_recording(sys.argv[1]) as recording:
        outcome = f"read a frame of {len(recording['hr'])}, shaped {recording['hr'][700].shape}"
except hybridcam.HybridcamError as error:
    outcome = "refused at line " + re.search(r"csv:(\\d+)", str(error))[1]
peak_kib = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{outcome}: {time.process_time():.1f} s of CPU, {peak_kib * 1024 / 1e6:.0f} MB")
"""


def measure(name: str, path: Path) -> None:
    print(f"{name}: ", end="", flush=True)
    subprocess.run([sys.executable, "-c", MEASURE, path], check=True)


def main(folder: Path) -> None:
    for kind in ("imagej", "ome", "bigtiff"):
        options = {kind: True, "metadata": None if kind == "bigtiff" else {"axes": "TYX"}}
        tifffile.imwrite(folder / "stack.tif", shape=(1024, 1024, 1024), dtype="u2", **options)
        measure(f"2 GiB {kind} stack", folder / "stack.tif")
    (folder / "there.pgm").write_bytes(b"P5 16 16 255\n" + bytes(256))
    for bad in (0, ROWS - 1):
        rows = (f"hr,{'gone' if row == bad else 'there'}.pgm,{row * 40_000},30000\n" for row in range(ROWS))
        (folder / "frames.csv").write_text("stream,file,start_us,exposure_us\n" + "".join(rows))
        measure(f"{ROWS} rows", folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
