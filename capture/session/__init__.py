"""The session format, described in `docs/reference/session-format.md`."""
