"""Takes the blocks of a nonlinear fit in turn, or on several threads, and reports progress."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextvars import copy_context
from threading import Event
from typing import TypeAlias

from .._fits.convergence import Progress
from .._runtime.blocks import Block

Report: TypeAlias = Callable[[int], None]  # takes how many more systems have ended
Work: TypeAlias = Callable[[Block, Report], None]

_REPORT_SECONDS = 0.1
_FIRST_SPAN = 16


class Pace:
    """Cuts systems into spans that keep the kernels' threads busy, yet end several times a second.

    A system's bits do not depend on where they are cut.
    """

    def __init__(self) -> None:
        self._length = _FIRST_SPAN

    def spans(self, count: int) -> Iterator[slice]:
        """Slices of so many systems, each to be fitted before the next is asked for."""
        first = 0
        while first < count:
            stop, began = min(first + self._length, count), time.perf_counter()
            yield slice(first, stop)
            seconds = time.perf_counter() - began
            if seconds > 2 * _REPORT_SECONDS:
                self._length = max(_FIRST_SPAN, self._length // 2)
            elif seconds < _REPORT_SECONDS / 2 and stop - first == self._length:
                self._length *= 2
            first = stop


class _Tally:
    """Counts the systems that one attempt has ended, and tells `progress` of each only once.

    An earlier attempt, in another way of evaluation, may have ended some. The last system waits
    for the last check, so that a fit which will be repeated never looks done.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress, self._ended = progress, 0

    def add(self, ended: int) -> None:
        self._ended += ended
        if (news := min(self._ended, self._progress.total - 1) - self._progress.done) > 0:
            self._progress.advance(news)


def _in_turn(work: Work, blocks: list[Block], tally: _Tally) -> None:
    unreported, due = 0, 0.0

    def report(ended: int) -> None:
        nonlocal unreported, due
        unreported += ended
        if unreported and time.perf_counter() >= due:
            tally.add(unreported)
            unreported, due = 0, time.perf_counter() + _REPORT_SECONDS

    for block in blocks:
        work(block, report)


def _on_threads(work: Work, blocks: list[Block], tally: _Tally, threads: int) -> None:
    """Work on a pool. The caller only listens, so it hears Ctrl-C and alone tells of progress."""
    waiting, stop = deque(blocks), Event()
    unreported: deque[int] = deque()

    def report(ended: int) -> None:
        if stop.is_set():
            raise CancelledError
        unreported.append(ended)

    def serve() -> None:
        while True:
            try:
                block = waiting.popleft()
            except IndexError:
                return
            work(block, report)

    with ThreadPoolExecutor(threads, "householder") as pool:
        try:
            running = {pool.submit(copy_context().run, serve) for _ in range(threads)}
            while running:
                finished, running = wait(running, _REPORT_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                tally.add(sum(unreported.popleft() for _ in range(len(unreported))))
        finally:
            stop.set()


def run_blocks(work: Work, blocks: Iterable[Block], progress: Progress, threads: int) -> None:
    """Call `work` on every block, on up to so many threads, and pass its reports to `progress`."""
    listed = list(blocks)
    if min(threads, len(listed)) > 1:
        _on_threads(work, listed, _Tally(progress), min(threads, len(listed)))
    else:
        _in_turn(work, listed, _Tally(progress))
    progress.advance(progress.total - progress.done)
