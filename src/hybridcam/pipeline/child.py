"""The main loop of a process that deblurs for its parent, and ends with it even if that was killed."""

import os
import threading
import traceback
from collections.abc import Callable
from typing import Any

from hybridcam.capture.recorder.allocator import reuse_freed_memory
from hybridcam.capture.recorder.pipe import Failed, HungUp, Pipe
from hybridcam.errors import HybridcamError


def serve(work: Callable[[Any, Pipe], object]) -> None:
    """Answer each message with what `work` makes of it, or with `Failed`."""
    reuse_freed_memory()
    pipe = Pipe.to_parent()
    threading.Thread(target=_end_with_parent, args=(pipe,), daemon=True).start()
    while not isinstance(message := pipe.receive(None), HungUp):
        try:
            pipe.send(work(message, pipe))
        except HybridcamError as error:
            pipe.send(Failed(str(error)))
        except Exception as error:
            traceback.print_exc()
            pipe.send(Failed(f"deblurring failed: {error!r}"))


def _end_with_parent(pipe: Pipe) -> None:
    pipe.hung_up.wait()
    os._exit(1)
