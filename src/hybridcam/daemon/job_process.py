"""The program that a job's process runs: it takes `deblur`'s arguments, and answers with progress and the warnings."""

import hybridcam
from hybridcam.pipeline.child import serve

if __name__ == "__main__":
    serve(lambda arguments, pipe: hybridcam.deblur(**arguments, on_progress=pipe.send).warnings)
