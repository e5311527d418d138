"""Ordinary video: blur, motion and noise are all estimated from the frames themselves."""
