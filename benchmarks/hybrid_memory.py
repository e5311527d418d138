"""The peak memory of `hybridcam deblur` on a simulated hybrid recording. POSIX only.

python -m benchmarks.hybrid_memory --size 4096x3072 --length 7 [OPTIONS FOR DEBLUR]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

from hybridcam.rigs.loading import find_rig

HYBRIDCAM = [sys.executable, "-m", "hybridcam"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", default="1024x768")
    parser.add_argument("--length", default="7", help="in slow frames")
    parser.add_argument("--scene", default="shake")
    options, for_deblur = parser.parse_known_args()
    width, height = map(int, options.size.split("x"))
    settings = yaml.safe_load(find_rig("sim-hybrid").read_text())
    slow, fast = settings["cameras"]["hr"], settings["cameras"]["lr"]
    slow["region"], fast["region"] = ({"width": width // step, "height": height // step} for step in (1, 8))
    # The same blur at a tenth of the pace, so that the simulator keeps up at any size.
    slow |= {"rate_fps": 2.5, "exposures_ms": 395}
    fast |= {"rate_fps": 10, "exposures_ms": 95}
    settings["simulation"] |= {"scene": options.scene, "speed_px_per_s": 60, "loop_s": 6.4}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rig.yaml").write_text(yaml.safe_dump(settings))
        subprocess.run(
            [*HYBRIDCAM, "record", "rig.yaml", "--frames", options.length, "-o", "s"], cwd=folder, check=True
        )
        began = time.perf_counter()
        child = subprocess.Popen([*HYBRIDCAM, "deblur", "s", "-o", "out", *for_deblur], cwd=folder)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("deblur failed")
    print(f"peak {usage.ru_maxrss / 2**20:.2f} GiB in {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
