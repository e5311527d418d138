"""The one exception that users need to catch."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from hybridcam.capture.errors import CaptureError, SessionError
from hybridcam.deblurring.errors import DeblurError
from hybridcam.rigs.errors import RigError

LESS_MEMORY = "use smaller frames, or a machine with more"


class HybridcamError(Exception):
    """The request cannot be carried out. The message names the cause and, where there is one, the remedy."""


def is_out_of_memory(error: BaseException) -> bool:
    """Each library has its own way to say so."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    return str(error) in ("can't start new thread", "std::bad_alloc") or "(-4:Insufficient memory)" in str(error)


@contextmanager
def user_errors() -> Iterator[None]:
    """Decorates each function of the API, to turn the layers' errors and the system's into `HybridcamError`."""
    try:
        yield
    except (CaptureError, DeblurError, RigError, SessionError) as error:
        raise HybridcamError(str(error)) from error
    except Exception as error:
        if is_out_of_memory(error):
            raise HybridcamError(f"there is not enough memory: {LESS_MEMORY}") from error
        if isinstance(error, OSError):
            raise HybridcamError(f"{error.filename}: {error.strerror}" if error.filename else str(error)) from error
        # What Ctrl-C becomes if it strikes in a lock or in compiled code.
        if isinstance(error, RuntimeError | SystemError) and isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise
