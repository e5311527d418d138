"""Files that hold frames: images, frame folders and sessions, all read as a `Recording`."""
