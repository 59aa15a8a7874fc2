"""Takes the blocks of a nonlinear fit in turn, or on several threads, and reports progress."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextvars import copy_context
from threading import Event
from typing import TypeAlias

from .._fits.convergence import Progress
from .._runtime.blocks import Block

Report: TypeAlias = Callable[[int], None]  # takes how many more systems have ended
Work: TypeAlias = Callable[[Block, Report], None]

_REPORT_SECONDS = 0.1


def _in_turn(work: Work, blocks: list[Block], progress: Progress) -> None:
    unreported, due = 0, 0.0

    def report(ended: int) -> None:
        nonlocal unreported, due
        unreported += ended
        if unreported and time.perf_counter() >= due:
            progress.advance(unreported)
            unreported, due = 0, time.perf_counter() + _REPORT_SECONDS

    for block in blocks:
        work(block, report)
    due = 0.0
    report(0)


def _on_threads(work: Work, blocks: list[Block], progress: Progress, threads: int) -> None:
    """Work on a pool. The caller only listens, so it hears Ctrl-C and alone calls `progress`."""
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
                if ended := sum(unreported.popleft() for _ in range(len(unreported))):
                    progress.advance(ended)
        finally:
            stop.set()


def run_blocks(work: Work, blocks: Iterable[Block], progress: Progress, threads: int) -> None:
    """Call `work` on every block, on up to so many threads, and pass its reports to `progress`."""
    listed = list(blocks)
    if min(threads, len(listed)) > 1:
        _on_threads(work, listed, progress, min(threads, len(listed)))
    else:
        _in_turn(work, listed, progress)
