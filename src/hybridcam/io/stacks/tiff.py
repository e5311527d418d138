"""TIFF stacks as recordings: plain pages, ImageJ and OME, with whatever times they state."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hybridcam.deblurring.arrays import Array
from hybridcam.errors import HybridcamError
from hybridcam.io.images import camera_raw, tiff
from hybridcam.io.images.image_file import decoding
from hybridcam.io.recording import Recording, Track, plain_format
from hybridcam.io.stacks.stored_frames import best_times
from hybridcam.io.stacks.tiff_description import Description, read_imagej, read_ome
from hybridcam.io.timeline import timeline

SUFFIXES = ()  # those of a still image
MOST_PAGES_OF_A_PICTURE = 32  # its colours, masks and thumbnails


def recognises(path: Path, head: bytes) -> bool:
    """A file that cannot be opened is left to the reader of still images, which says why."""
    with suppress(HybridcamError):
        return tiff.recognises(path, head) and not camera_raw.recognises(path, head) and _is_stack(path)
    return False


def _is_stack(path: Path) -> bool:
    import tifffile

    with decoding(path), tifffile.TiffFile(path) as file:
        if len(file.pages) > MOST_PAGES_OF_A_PICTURE:  # which saves reading every page's directory twice
            return True
    frames = tiff.TiffFrames(path)
    return len(frames) > 1 or _describe(frames).meaning is not None


def _describe(frames: tiff.TiffFrames) -> Description:
    return read_ome(frames.ome, len(frames)) if frames.ome else read_imagej(frames.imagej, len(frames))


def read(path: Path) -> Recording:
    frames = tiff.TiffFrames(path)
    first, stated, problems = frames.image(0), _describe(frames), frames.problems
    times_ns = best_times(path, stated.times_ns, stated.by_interval_ns, problems)
    starts_ns, exposures_ns, kind = timeline(len(frames), times_ns, stated.exposures_ns)

    def pixels(index: int) -> Array | None:
        try:
            return frames.image(index).read()[0]
        except HybridcamError:
            if (problem := f"frame {index} of {path.name} is damaged") not in problems:
                problems.append(problem)
            return None

    track = Track(starts_ns, exposures_ns, first.size, plain_format(first.grey, first.bits), stated.means, pixels)
    if (named := stated.pixel_format) and (named.channels == 1, named.bits == 8) == (first.grey, first.bits == 8):
        track = replace(track, pixel_format=named)
    track = replace(track, readout_ns=stated.readout_ns)
    return Recording(path.name, {"hr": track}, problems.copy, kind, frames.files, first_photo=first)
