"""Still images: one reader for photos, frame folders and masks, and the writers."""

from hybridcam.io.images.image_file import ImageFile, with_depth
from hybridcam.io.images.reading import READ_SUFFIXES, is_image, open_image, read_image
from hybridcam.io.images.writing import IMAGE_SUFFIXES, encode_image, encode_with_metadata, saved_bits

__all__ = [
    "IMAGE_SUFFIXES",
    "READ_SUFFIXES",
    "ImageFile",
    "encode_image",
    "encode_with_metadata",
    "is_image",
    "open_image",
    "read_image",
    "saved_bits",
    "with_depth",
]
