"""Messages to and from a child process, over that process's standard streams."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

LONGEST_FLUSH_S = 5.0
STD_INPUT_HANDLE = -10


@dataclass(frozen=True)
class Failed:
    message: str


@dataclass(frozen=True)
class HungUp:
    """The other process has gone."""


class Pipe:
    """Sending never waits, so that neither end can hold the other up."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        # Not SimpleQueue, whose `get` can miss its timeout and wait for ever if the thread is held up.
        self._inbox: queue.Queue[object] = queue.Queue()
        self._outbox: queue.Queue[object] = queue.Queue()
        self.hung_up = threading.Event()
        self._sender = threading.Thread(target=self._send_all, args=(outgoing,), daemon=True)
        self._sender.start()
        threading.Thread(target=self._receive_all, args=(incoming,), daemon=True).start()

    @classmethod
    def to_parent(cls) -> "Pipe":
        incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        _detach_stdin()
        os.dup2(2, 1)  # vendors' libraries print, which must not end up among the messages
        return cls(incoming, outgoing)

    def send(self, message: object) -> None:
        if self._sender.is_alive():
            self._outbox.put(message)

    def receive(self, timeout_s: float | None) -> object | None:
        if timeout_s == 0 and self._inbox.empty():  # asked after every frame, and an exception costs ten times this
            return None
        try:
            return self._inbox.get(timeout=timeout_s)
        except queue.Empty:
            return None

    def hang_up(self, wait: bool = False) -> None:
        """What has been sent goes out first. A process that is about to end must `wait` for that."""
        self.send(HungUp())
        self._sender.join(LONGEST_FLUSH_S if wait else 0)

    def _send_all(self, outgoing: IO[bytes]) -> None:
        with suppress(OSError), outgoing:  # a dead peer is noticed on the receiving side
            while not isinstance(message := self._outbox.get(), HungUp):
                pickle.dump(message, outgoing)
                outgoing.flush()

    def _receive_all(self, incoming: IO[bytes]) -> None:
        with incoming, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._inbox.put(pickle.load(incoming))
        self._inbox.put(HungUp())
        self.hung_up.set()


def _detach_stdin() -> None:
    """Point standard input at nothing.

    On Windows, whatever touches a pipe waits for a read of it that is in progress, and OpenBLAS's Fortran runtime
    touches standard input as it loads. With a thread waiting there for messages, importing scipy would hang.
    """
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    if sys.platform == "win32":  # a library with a C runtime of its own asks the system instead
        import ctypes
        import msvcrt

        ctypes.windll.kernel32.SetStdHandle(STD_INPUT_HANDLE, ctypes.c_void_p(msvcrt.get_osfhandle(0)))


def start_child(module: str, own_session: bool, **environment: str) -> tuple["subprocess.Popen[bytes]", Pipe]:
    """Run a module that calls `Pipe.to_parent`.

    It is a plain subprocess, not a `multiprocessing` one, which would run the user's script again.
    It has its own process group, so that Ctrl-C reaches only the parent, which stops things in order.
    Linux shares the processors out among sessions first, so one of its own guards it from busy neighbours.
    """
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | environment | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        start_new_session=own_session,
        process_group=None if own_session else 0,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    assert process.stdin
    assert process.stdout
    return process, Pipe(process.stdout, process.stdin)
