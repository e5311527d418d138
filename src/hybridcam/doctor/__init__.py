"""Say what is connected, whether a rig will work, and what a camera model could do."""
