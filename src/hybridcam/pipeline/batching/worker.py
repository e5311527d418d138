"""The program that a batch's local processes run."""

from hybridcam.pipeline.batching.task import complete_window
from hybridcam.pipeline.child import serve

if __name__ == "__main__":
    serve(lambda task, _: complete_window(*task))
