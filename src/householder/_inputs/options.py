"""Checks of the arguments that are not arrays."""

import math
import operator
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, SupportsFloat, TypeAlias

import numpy as np

from .entries import is_marked_missing

Warnings: TypeAlias = list[tuple[str, type[Warning]]]

_collected: ContextVar[Warnings | None] = ContextVar("collected warnings", default=None)
# How statsmodels, linearmodels, Stata and R name their kinds of error, in lower-case letters and
# digits. statsmodels' "nonrobust" is the plain kind.
_KINDS_OF_ERROR = re.compile(
    r"clust|(?<!non)robust|sandwich|white|huber|eicker|hetero|autocorr|newey|bartlett|andrews"
    r"|kernel|driscoll|kraay|conley|arellano|panel|twoway|multiway|bootstrap|jackknife|fixedscale"
    r"|^(vcov)?(hac|hc|(crv?|h)\d|(nw|dk|cl|crve|crse|pcse|opg|boot|jack)\d*$)"
)


def check_choice(value: object, name: str, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_flag(value: object, name: str, known: str = "True and False") -> bool:
    if isinstance(value, str | bytes):
        warn(f"{name} knows only {known}, so the string {value!r} counts as {bool(value)}")
    return bool(value)


def check_error_flag(value: object, name: str, known: str = "True and False") -> bool:
    """As `check_flag`, for `stderr` and `cov`: plain errors must not pass for another kind."""
    text = value.decode("latin-1") if isinstance(value, bytes) else value
    if isinstance(text, str) and _KINDS_OF_ERROR.search(re.sub(r"[\W_]", "", text.lower())):
        raise ValueError(
            f"{name}={value!r} is a kind of error that this call lacks; it takes {known}"
        )
    return check_flag(value, name, known)


def check_count(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or is_marked_missing(value):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    count = operator.index(value)
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}")
    return count


def check_axis(axis: Any, ndim: int) -> int:
    """That of y, counted from the end."""
    index = check_count(axis, "axis", -sys.maxsize)
    if not -ndim <= index < ndim:
        raise np.exceptions.AxisError(index, ndim, "y")
    return index - ndim if index >= 0 else index


def check_real(value: Any, name: str) -> float:
    if type(value) is not float and is_marked_missing(value):
        raise TypeError(f"{name} must be one real number, not the missing value {value!r}")
    is_number = hasattr(value, "__float__") and np.asarray(value).dtype.kind in "biufO"
    if not is_number or np.ndim(value):
        raise TypeError(f"{name} must be one real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value!r}")
    return float(value)


def check_rcond(rcond: SupportsFloat | None, dtype: np.dtype[Any]) -> float:
    """As the kernels take it: negative for the default rule."""
    if rcond is None:
        return -1.0
    rcond = check_real(rcond, "rcond")
    return float(np.finfo(dtype).eps) if rcond < 0 else rcond


@contextmanager
def collected_warnings() -> Iterator[Warnings]:
    """Hold back what `warn` is given. Unlike `warnings.catch_warnings`, this is thread-safe."""
    held: Warnings = []
    token = _collected.set(held)
    try:
        yield held
    finally:
        _collected.reset(token)


def _is_ours(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__package__")).partition(".")[0] == "householder"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside this package."""
    if (held := _collected.get()) is not None:
        held.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and _is_ours(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
