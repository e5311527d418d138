"""Deblur many recordings, a window of frames at a time, on local processes or a Dask cluster."""

from hybridcam.pipeline.batching.entry import BatchEntry
from hybridcam.pipeline.batching.running import BatchResult, batch

__all__ = ["BatchEntry", "BatchResult", "batch"]
