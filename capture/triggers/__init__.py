"""What plays the schedule: the sync board, or the host."""
