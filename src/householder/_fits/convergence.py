"""What the iterative fits share: their limits, their one warning, and reports of progress."""

import time
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any, SupportsFloat, SupportsIndex, TypeAlias

import numpy as np

from .._inputs.arrays import Array, DType
from .._inputs.options import check_count, check_flag, check_real, warn

ProgressOption: TypeAlias = bool | Callable[[int, int], object] | None

_MOST_ITERATIONS = 2**62  # more could not be counted, and will never be reached
_COUNTED_SYSTEMS = 1 << 20  # at a time, so that no temporary grows with the batch
_FIRST_SPAN = 16
_REPORT_SECONDS = 0.1


class ConvergenceWarning(UserWarning):
    """Some systems of an iterative fit did not converge. `Fit.converged` says which.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", hh.ConvergenceWarning)
    """


def check_max_iter(max_iter: SupportsIndex | None, default: int) -> int:
    if max_iter is None:
        return default
    return min(check_count(max_iter, "max_iter", 1), _MOST_ITERATIONS)


def check_tol(tol: SupportsFloat | None, default: float) -> float:
    if tol is None:
        return default
    tol = check_real(tol, "tol")
    if tol < 0:
        raise ValueError(f"tol must not be negative, but it is {tol}")
    return tol


def check_real_data(dtype: DType, call: str) -> None:
    if dtype.kind == "c":
        raise TypeError(
            f"{call} takes real data, not {dtype}; fit the real and imaginary parts as rows of "
            "their own, or fit the magnitudes"
        )


def warn_unconverged(
    converged: Array,
    iterations: Array,
    max_iter: int,
    if_stalled: str = "",
    if_spent: str = "",
    *,
    unstarted: int = 0,
    if_unstarted: str = "",
) -> None:
    """The call's one warning. Of the systems with 0 iterations, it counts only the `unstarted`.

    `if_stalled` is the remedy for those that stopped short of `max_iter`. `if_spent` replaces the
    usual one for those that did not. `if_unstarted` says why some with sound data never started.
    """
    flags, steps = converged.reshape(-1), iterations.reshape(-1)
    spent = stalled = 0
    for start in range(0, flags.size, _COUNTED_SYSTEMS):
        block = slice(start, start + _COUNTED_SYSTEMS)
        taken = steps[block][~flags[block]]
        spent += int(np.count_nonzero(taken >= max_iter))
        stalled += int(np.count_nonzero((taken > 0) & (taken < max_iter)))
    if not (failed := spent + stalled + unstarted):
        return
    message = f"{failed:,} of {flags.size:,} systems did not converge"
    if unstarted:
        message += f", and `converged` is False for them. {unstarted:,} {if_unstarted} "
        message += "The others keep their last iterate. " * (failed > unstarted)
    else:
        message += ". They keep their last iterate, and `converged` is False for them. "
    if spent:
        message += (
            f"{spent:,} ran out of max_iter={max_iter}. {if_spent or 'Allow more steps'}, such as "
            f"max_iter={max(10 * max_iter, 1000)}. "
        )
    if stalled:
        message += f"{stalled:,} stalled, so more steps would not help. {if_stalled}"
    warn(message.rstrip(". "), ConvergenceWarning)


def check_progress(progress: object) -> ProgressOption:
    if callable(progress):
        return progress
    if not isinstance(progress, bool | np.bool_ | int | str | None):
        raise TypeError(f"progress must be True, False or a callable, not {progress!r}")
    return check_flag(progress, "progress", "True, False and a callable of (done, total)")


class Progress:
    """Tells a bar or a callable how many systems are done. Use it in a `with` statement."""

    def __init__(self, progress: ProgressOption, total: int) -> None:
        self.total, self.done = total, 0
        self._listener = check_progress(progress)
        self._bar: Any = None

    @property
    def is_heard(self) -> bool:
        return self._listener is not False

    def __enter__(self) -> "Progress":
        if self._listener is True:
            try:
                from tqdm.auto import tqdm
            except ImportError as error:
                raise ImportError(
                    "progress=True needs tqdm; install it (the 'progress' extra), or pass a "
                    "callable of (done, total)"
                ) from error
            self._bar = tqdm(total=self.total, unit="fit")
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, count: int) -> None:
        """So many more are done."""
        self.done += count
        if self._bar is not None:
            self._bar.update(count)
        elif callable(self._listener):
            self._listener(self.done, self.total)

    def spans(self, count: int | None = None) -> Iterator[tuple[int, int]]:
        """Ranges of systems, each to be done before the next is asked for.

        With nobody listening there is one. Otherwise they grow until each takes long enough to
        keep the threads busy; a system's bits do not depend on where they are cut.
        With a `count`, they cover only so many more, and number those from 0.
        """
        first, last = (0, self.total) if count is None else (self.done, self.done + count)
        length = _FIRST_SPAN if self._listener else self.total
        while self.done < last:
            stop, began = min(self.done + length, last), time.perf_counter()
            yield self.done - first, stop - first
            if time.perf_counter() - began < _REPORT_SECONDS:
                length *= 2
            self.advance(stop - self.done)
