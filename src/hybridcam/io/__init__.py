"""Files that hold frames. Each is read as a `Recording`, and `opening` chooses its reader by its content.

A new format is one module and one entry in a table:

    a still image                     in `images/`, listed in `images/reading.py`
    a camera's own file of frames     in `stacks/`, listed in `stacks/__init__.py`
    a container that FFmpeg reads     a name in `clips/decoding.py`
"""
