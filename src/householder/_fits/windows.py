"""Which rows each window of `fit_rolling` holds."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from .._inputs.arrays import Array, as_gappy
from .._inputs.containers import exact_integers
from .._inputs.labels import find_groups
from .._inputs.options import check_count, check_real
from .._inputs.times import MISSING_TICKS, read_seconds, read_times
from .._inputs.units import without_unit
from .._kernels.entry.arguments import Groups, Windows
from .._kernels.entry.row_order import cut_segments, find_window_starts
from .groups import tile_order
from .rows import Rows, check_not_complex

_FEWEST_SEGMENTS = 32  # long windows are split so that lanes and threads have work


def _check_span(span: Any, window: Any) -> Any:
    if span <= 0:
        raise ValueError(f"window must be positive, not {window!r}")
    return span


def _read_numbers(by: Any, window: Any) -> tuple[Array, float, bool]:
    """`by` as numbers, the span, and whether any is missing. Integers stay exact, however large."""
    values, gappy = as_gappy(by, "by")
    check_not_complex(values, "by")
    if values.dtype.kind == "f" and (exact := exact_integers(by)) is not None:
        values = values if np.isnan(values).any() else exact
    if window is None:
        span: Any = 2**64 if values.dtype.kind != "f" else math.inf
    elif hasattr(window, "__index__"):
        span = check_count(window, "window", 1)
    else:
        span = _check_span(check_real(window, "window, a span of the numbers in by,"), window)
    missing = isinstance(gappy, tuple)
    if values.dtype.kind == "f":
        return values.astype(np.float64, copy=False), span, missing or not np.isfinite(values).all()
    if values.dtype.kind == "u" and values.itemsize == 8:  # only differences matter
        values = values ^ np.uint64(1 << 63)
    return values.astype(np.int64, copy=False), math.ceil(span), missing


def _read_by(by: Any, window: Any, m: int) -> tuple[Array, float]:
    """`by` as int64 or float64, and the span in the same units."""
    times = read_times(by, "by")
    if times is None:
        values, span, missing = _read_numbers(by, window)
    else:
        seconds = read_seconds(window, "window", "duration")
        if window is None:
            seconds = Fraction(2**64) * times.tick
        elif seconds is None:
            raise TypeError(
                f"by holds {times.kind}s, so window must be a duration, such as "
                f"np.timedelta64(30, 'D'), not {window!r}"
            )
        values, span = times.ticks, math.ceil(_check_span(seconds, window) / times.tick)
        missing = bool((values == MISSING_TICKS).any())
    if values.shape != (m,):
        raise LinAlgError(f"by has shape {values.shape}, but must have one entry a row: ({m},)")
    if missing:
        raise ValueError("by has missing or infinite entries; drop those rows")
    return np.require(values, requirements=["C", "A"]), span


def _first_rows(by: Array, span: float, bounds: Array, order: Array | None) -> Array:
    """Each window's first row, counted in that order of the rows."""
    firsts = np.empty(len(by), np.intp)
    row = find_window_starts(by if order is None else by[order], span, bounds, firsts)
    if row >= 0:
        before, after = (row - 1, row) if order is None else order[row - 1 : row + 1]
        raise ValueError(
            f"by must never decrease{' within a group' * (len(bounds) > 2)}, but by[{after}] is "
            f"less than by[{before}]; sort the rows by it"
        )
    return firsts


def _segments(rows: Rows, firsts: Array, order: Array | None) -> Groups:
    """Cut the windows into runs that each hold a common row, and that lanes can share out."""
    shares = -(-_FEWEST_SEGMENTS // max(1, math.prod(rows.batch)))
    bounds = cut_segments(firsts, -(-rows.m // shares))
    sizes = np.diff(bounds)
    return Groups(bounds[:-1], sizes, tile_order(sizes), 0, order)


def plan_windows(
    rows: Rows, window: Any, by: Any, groups: Any, min_rows: int | None
) -> tuple[int, Windows]:
    """The fewest rows for a fit, and the windows as the kernels take them."""
    fewest = rows.n if min_rows is None else check_count(min_rows, "min_rows", 0)
    length, warm_up, window = rows.m, 0, without_unit(window, "window")
    if by is None and window is not None:
        if not hasattr(window, "__index__") and read_seconds(window, "window", "duration"):
            raise TypeError(f"window={window!r} is a span of time, so pass the rows' times as by=")
        length = check_count(window, "window", 1)
        if min_rows is None:
            warm_up = min(length - 1, rows.m)
        elif fewest > length:
            raise ValueError(f"min_rows={fewest} is more than a window of {length} can hold")
    length = max(1, min(length, rows.m))
    if by is None and groups is None:
        return fewest, Windows(length, warm_up)
    bounds, order = np.array([0, rows.m], np.intp), None
    if groups is not None:
        _, bounds, order = find_groups(groups, rows.m)
    if by is None:
        firsts = _first_rows(np.arange(rows.m, dtype=np.int64), length, bounds, None)
    else:
        firsts = _first_rows(*_read_by(by, window, rows.m), bounds, order)
    segments = _segments(rows, firsts, order)
    return fewest, Windows(int(segments.sizes.max(initial=1)), warm_up, firsts, segments)
