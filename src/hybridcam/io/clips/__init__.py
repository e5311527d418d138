"""Video files, through PyAV, which is imported only when one is read or written."""

WRITTEN_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".avi")
# The reader goes by content. These only tell a batch that a file is meant as a clip, even if it is too damaged to show.
SUFFIXES = (*WRITTEN_SUFFIXES, ".webm", ".mts", ".m2ts", ".h264", ".264", ".h265", ".hevc", ".mpg", ".mxf", ".wmv")
