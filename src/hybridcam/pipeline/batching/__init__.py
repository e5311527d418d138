"""Deblur many recordings, a window of frames at a time, on local processes or a Dask cluster."""
