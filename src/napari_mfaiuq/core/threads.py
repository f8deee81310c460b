"""Threads across rings and frames, without each starting BLAS threads of its own."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")

_MOST_THREADS = 8
_NAME = "mfaiuq-pool"
_lock = threading.Lock()
_holders = 0
_limiter: Any = None


def thread_count() -> int:
    """The cores that this process may use, up to a number past which the work stops scaling."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_THREADS)


@cache
def _pool(pid: int) -> ThreadPoolExecutor:
    """The pool of the process `pid`: a forked child must not use its parent's."""
    return ThreadPoolExecutor(thread_count(), thread_name_prefix=_NAME)


def in_threads(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """Like `map`. What has not started is dropped if the caller stops early."""
    # A thread of the pool that waited for the pool could wait for ever.
    if threading.current_thread().name.startswith(_NAME):
        return map(function, items)
    return _pool(os.getpid()).map(function, items)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is process-wide, so overlapping users are counted."""
    global _holders, _limiter
    with _lock:
        if not _holders:
            _limiter = _controller().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limiter.restore_original_limits()
