"""The recorder, its camera processes, their write queues and the pre-trigger buffer."""
