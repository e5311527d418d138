"""The built firmware, which `make -C firmware ship` puts here."""

from pathlib import Path

IMAGE = Path(__file__).with_name("sync-board.ihx")
