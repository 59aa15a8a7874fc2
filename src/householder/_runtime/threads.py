"""How many threads a call may use, and the pool that they come from."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import SupportsIndex

from .._inputs.options import check_count
from .._version import __version__
from .cpus import as_count, usable_cpus

# An idle pool goes away, so that a later fork finds a process with no threads of ours.
_IDLE_SECONDS = 2.0
# Read once: others set it later for their child processes, and Dask's LocalCluster leaves it set.
_OMP_THREADS = as_count(os.environ.get("OMP_NUM_THREADS", "").partition(",")[0])

_tickets: SimpleQueue[tuple[Callable[[int], None], int]] = SimpleQueue()
_pool: list[threading.Thread] = []
_pool_lock = threading.RLock()  # a signal handler may make a call while its thread holds it
_limit: int | None = None  # set through threadpoolctl


def check_workers(workers: SupportsIndex) -> int:
    return check_count(workers, "workers", 1)


def _default_workers() -> int:
    if text := os.environ.get("HOUSEHOLDER_NUM_THREADS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"HOUSEHOLDER_NUM_THREADS must be a positive integer, not {text!r}")
        return int(text)
    return _OMP_THREADS or usable_cpus()


def on_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def team_size(workers: SupportsIndex | None) -> int:
    size = min(int(workers or _default_workers()), 1024)
    return size if _limit is None else min(size, _limit)


def _serve(tickets: SimpleQueue[tuple[Callable[[int], None], int]]) -> None:
    with suppress(Empty):
        while True:
            work, thread = tickets.get(timeout=_IDLE_SECONDS)
            work(thread)


def enlist(work: Callable[[int], None], threads: int) -> None:
    """Ask pool threads to call work(1), work(2) and so on, without waiting for them.

    The caller does whatever they leave, so no call depends on a thread being free, or alive.
    """
    if sys.is_finalizing():
        return
    # RuntimeError: the system has no more threads to give, or Python is exiting.
    with _pool_lock, suppress(RuntimeError):
        _pool[:] = [thread for thread in _pool if thread.is_alive()]
        while len(_pool) < threads - 1:
            thread = threading.Thread(
                target=_serve, args=[_tickets], name="householder", daemon=True
            )
            thread.start()
            _pool.append(thread)
    for slot in range(1, min(threads, len(_pool) + 1)):
        _tickets.put((work, slot))


def _forget_pool() -> None:
    global _tickets, _pool_lock
    _tickets, _pool_lock = SimpleQueue(), threading.RLock()
    _pool.clear()


class _Reading(int):
    """A number of threads that remembers who read it, and under what limit.

    threadpoolctl ends a limit by setting the number that it first read. A plain number could not
    tell that from a new limit that happens to equal the default.
    """

    reader: object
    limit: int | None


def _register_with_threadpoolctl() -> None:
    try:
        from threadpoolctl import LibController, register
    except ImportError:
        return

    class Controller(LibController):  # type: ignore[misc]
        user_api = internal_api = "householder"
        filename_prefixes = ("householder_team",)
        __slots__ = ("_identity",)  # threadpoolctl would report an ordinary attribute

        def get_num_threads(self) -> int:
            reading = _Reading(team_size(None))
            reading.reader, reading.limit = self._identity, _limit
            return reading

        def set_num_threads(self, num_threads: int) -> None:
            global _limit
            if isinstance(num_threads, _Reading) and num_threads.reader is self._identity:
                _limit = num_threads.limit
            else:
                _limit = max(1, int(num_threads))

        def get_version(self) -> str:
            return __version__

        def set_additional_attributes(self) -> None:
            self._identity = object()

    register(Controller)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)
_register_with_threadpoolctl()
