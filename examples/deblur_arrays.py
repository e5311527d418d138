"""Deblur the first frames of a recording as numpy arrays, and measure something in each.

python examples/deblur_arrays.py run-1    # or a clip, a TIFF stack, a .cine, ...
"""

import sys

import numpy as np

import hybridcam


def sharpness(image: np.ndarray) -> float:
    """The mean step between neighbouring pixels, as a share of the mean value."""
    return float(np.abs(np.diff(image.astype(float), axis=1)).mean() / image.mean())


with hybridcam.open_recording(sys.argv[1]) as recording:
    slow = recording["hr"][:6]  # nothing is read yet
    print(f"{len(slow)} frames shaped {slow[0].shape}, from {slow.start_s[0]:.3f} s")

    # Arrays of your own go in the same way.
    frames = hybridcam.Frames(
        np.asarray(slow),
        slow.start_s,
        slow.exposure_s,
        response=slow.response,
        pixel_format=slow.pixel_format,
        black_level=slow.black_level,
        white_balance=slow.white_balance,
    )
    sharp = hybridcam.deblur_frames(frames, recording.get("lr"), quality="fast")

for time_s, image in zip(sharp.start_s, sharp, strict=True):
    print(f"{time_s:.3f} s: sharpness {sharpness(image):.4f}")
for warning in sharp.warnings:
    print(f"warning: {warning}")
