"""Choose or judge a sequence of exposures before recording."""

from hybridcam.api.planning.planner import Plan, plan

__all__ = ["Plan", "plan"]
