"""The one exception that users need to catch."""

from collections.abc import Iterator
from contextlib import contextmanager

from hybridcam.capture.errors import CaptureError, SessionError
from hybridcam.deblurring.errors import DeblurError
from hybridcam.rigs.errors import RigError


class HybridcamError(Exception):
    """The request cannot be carried out. The message names the cause and, where there is one, the remedy."""


@contextmanager
def user_errors() -> Iterator[None]:
    """Decorates each function of the API, to turn the layers' errors and the system's into `HybridcamError`."""
    try:
        yield
    except (CaptureError, DeblurError, RigError, SessionError) as error:
        raise HybridcamError(str(error)) from error
    except OSError as error:
        raise HybridcamError(f"{error.filename}: {error.strerror}" if error.filename else str(error)) from error
    except (RuntimeError, SystemError) as error:  # what Ctrl-C becomes if it strikes in a lock or in compiled code
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise
