"""The capture daemon: `hybridcam serve`, its HTTP API and its web console. `docs/how-to/daemon.md` describes them."""
