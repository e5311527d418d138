"""Record a short run, check that it is whole, and deblur it.

python examples/record_and_deblur.py sim-hybrid run-1
"""

import argparse
import sys
from pathlib import Path

import hybridcam


def show(progress: hybridcam.Progress) -> None:
    if progress.notice:
        print(progress.message, file=sys.stderr)


def main(rig: str, session: Path, seconds: float) -> None:
    summary = hybridcam.record(rig, session, seconds=seconds, on_progress=show)
    for name, stream in summary.streams.items():
        print(f"{name}: {stream.frames} frames, {stream.lost} lost")
    if summary.problems:
        sys.exit(f"{session} is kept, but record it again: {'; '.join(summary.problems)}")

    result = hybridcam.deblur(session, f"{session}-sharp", quality="fast", on_progress=show)
    for warning in result.warnings:
        print(f"warning: {warning}")
    print(f"open {result.report}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rig", help="a rig file, or the name of a shipped rig")
    parser.add_argument("session", type=Path, help="a new folder")
    parser.add_argument("--seconds", type=float, default=0.12)
    try:
        main(**vars(parser.parse_args()))
    except hybridcam.HybridcamError as error:
        sys.exit(f"error: {error}")
