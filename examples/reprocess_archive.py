"""Bring an archive's results up to date, and list those that someone should look at. It suits a nightly job.

python examples/reprocess_archive.py sessions results
"""

import argparse
import sys

import hybridcam


def main(archive: str, results: str, quality: str) -> int:
    outcome = hybridcam.batch(archive, results, quality=quality)
    for entry in outcome.recordings:
        print(f"{entry.input.name}: {entry.state}")
        for remark in [entry.error] if entry.error else entry.warnings:
            print(f"  {remark}")
    print(f"open {outcome.index}")
    return int(any(entry.state == "failed" for entry in outcome.recordings))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", help="a folder of sessions, frame folders or clips")
    parser.add_argument("results", help="a folder, which may hold earlier results")
    parser.add_argument("--quality", default="best")
    try:
        sys.exit(main(**vars(parser.parse_args())))
    except hybridcam.HybridcamError as error:
        sys.exit(f"error: {error}")
