"""Results that are made a window of frames at a time, so that work can be resumed, shared out and reused."""
