"""Run independent pieces of array work on all cores. Our compiled loops, numpy and OpenCV release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# Each running piece holds a few frame-sized arrays, so more threads than this cost memory for little gain.
THREADS = min(CORES, 6)
_pool = ThreadPoolExecutor(THREADS, "deblur")
_local = threading.local()
WORTH_SHARING = 110 * 110  # pixels


def one_blas_thread() -> AbstractContextManager[Any]:
    """BLAS threads spin while they wait, which halves a solve's speed, and their number changes the rounding."""
    return threadpool_limits(1, "blas")  # type: ignore[no-any-return]


@contextmanager
def threads_for(pixels: int) -> Iterator[None]:
    """Keep work on small images to this thread. It is mostly Python's, and threads would only fight over the GIL."""
    before = getattr(_local, "alone", False)
    _local.alone = before or pixels < WORTH_SHARING
    try:
        yield
    finally:
        _local.alone = before


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The caller takes part, and waits only for pieces that have begun. So calls can nest without a deadlock."""
    if getattr(_local, "alone", False):
        return [work(item) for item in items]
    waiting: deque[tuple[int, Callable[[], Result]]] = deque(enumerate(partial(work, item) for item in items))
    count, results = len(waiting), dict[int, Result]()
    helpers = [_pool.submit(_work_off, waiting, results) for _ in range(min(count, THREADS) - 1)]
    try:
        _work_off(waiting, results)
    finally:
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results.pop(place) for place in range(count)]  # a cancelled helper may linger, and must not hold them


def _work_off(waiting: deque[tuple[int, Callable[[], Result]]], results: dict[int, Result]) -> None:
    while True:
        try:
            place, task = waiting.popleft()
        except IndexError:
            return
        results[place] = task()


def parallel_stream(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `parallel_map`, but with only a few results in memory at a time. It cannot nest in either."""
    waiting: deque[Future[Result]] = deque()
    for item in items:
        waiting.append(_pool.submit(work, item))
        if len(waiting) > THREADS:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def alongside(work: Callable[[Item], None], items: Iterable[Item], most_waiting: int = 3) -> None:
    """Work on each item in order, on another thread, while the next ones are being made."""
    waiting: deque[Future[None]] = deque()
    with ThreadPoolExecutor(1) as thread:
        for item in items:
            while waiting and (waiting[0].done() or len(waiting) >= most_waiting):
                waiting.popleft().result()
            waiting.append(thread.submit(work, item))
    for future in waiting:
        future.result()
