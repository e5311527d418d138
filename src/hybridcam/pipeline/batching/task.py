"""One window's work, as a worker is given it. Only names travel: pixels go through shared storage."""

import functools
import pickle
import socket
from dataclasses import dataclass
from pathlib import Path

from hybridcam.errors import HybridcamError, user_errors
from hybridcam.pipeline.request import Options, Request
from hybridcam.pipeline.resuming.provenance import software
from hybridcam.pipeline.resuming.windows import Windows


@dataclass(frozen=True)
class Order:
    """What all of a recording's windows share."""

    input: Path
    options: Options
    folder: Path
    software: str
    recipe: str
    stamp: str

    @classmethod
    def of(cls, windows: Windows) -> "Order":
        request, made_with = windows.request, windows.provenance
        return cls(
            request.inputs[0], request.options, windows.folder, made_with.software, made_with.recipe, made_with.stamp
        )


@user_errors()
def complete_window(order: Order, frames: range) -> bool:
    """Returns whether it had to be solved."""
    if order.software != software():
        raise HybridcamError(f"{socket.gethostname()} has {software()}, not {order.software}: install the same there")
    for path in (order.input, order.folder):
        if not path.exists():
            raise HybridcamError(
                f"{socket.gethostname()} cannot see {path}: workers need the inputs and the output at the same paths"
            )
    return _opened(pickle.dumps(order)).complete(frames)


@functools.lru_cache(maxsize=2)  # opening a long recording takes longer than one window; an order is not hashable
def _opened(pickled: bytes) -> Windows:
    order: Order = pickle.loads(pickled)
    windows = Windows(Request.of([order.input], order.options), order.folder)
    if windows.provenance.recipe != order.recipe:
        raise HybridcamError(f"{order.input} changed while it was being deblurred: run the batch again")
    windows.provenance.stamp = order.stamp  # machines may disagree about the last digits of a file's time
    return windows
