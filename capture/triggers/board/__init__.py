"""The driver of the 8051 sync board."""
