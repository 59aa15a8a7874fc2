"""Which rows each window of `fit_rolling` holds, and how old they are."""

import math
from fractions import Fraction
from typing import Any, NamedTuple, SupportsIndex

import numpy as np
from numpy.linalg import LinAlgError

from ..._inputs.arrays import Array, as_gappy
from ..._inputs.containers import exact_integers
from ..._inputs.labels import find_groups
from ..._inputs.options import check_count, check_real
from ..._inputs.spans import months_of, read_span
from ..._inputs.times import MISSING_TICKS, Times, read_times
from ..._inputs.units import without_unit
from ..._kernels.entry.arguments import Decay, Groups, Windows
from ..._kernels.entry.row_order import cut_segments, find_window_starts
from ..groups import tile_order
from ..rows import Rows, check_not_complex

_FEWEST_SEGMENTS = 32  # long windows are split so that lanes and threads have work
_MOST_HALFLIVES = 1e12  # in a series; beyond that, an age's rounding hides the caller's weights


class _Clock(NamedTuple):
    """The rows' times, in an order that puts each group's together."""

    values: Array  # contiguous int64 or float64
    times: Times | None  # if they are ticks of dates or durations
    bounds: Array  # where each group starts, and then the end
    order: Array | None

    def rows_around(self, place: int) -> tuple[int, int]:
        """The caller's numbers for the row before that place, and for the row at it."""
        return (place - 1, place) if self.order is None else tuple(self.order[[place - 1, place]])


def _read_numbers(by: Any) -> tuple[Array, bool]:
    """`by` as numbers, and whether any is missing. Integers stay exact, however large."""
    values, gappy = as_gappy(by, "by")
    check_not_complex(values, "by")
    if values.dtype.kind == "f" and (exact := exact_integers(by)) is not None:
        values = values if np.isnan(values).any() else exact
    missing = isinstance(gappy, tuple)
    if values.dtype.kind == "f":
        return values.astype(np.float64, copy=False), missing or not np.isfinite(values).all()
    if values.dtype.kind == "u" and values.itemsize == 8:  # only differences matter
        values = values ^ np.uint64(1 << 63)
    return values.astype(np.int64, copy=False), missing


def _read_clock(by: Any, groups: Any, m: int) -> _Clock:
    """Without `by`, the times count the rows."""
    bounds, order = np.array([0, m], np.intp), None
    if groups is not None:
        _, bounds, order = find_groups(groups, m)
    if by is None:
        return _Clock(np.arange(m, dtype=np.int64), None, bounds, order)
    if (times := read_times(by, "by")) is None:
        values, missing = _read_numbers(by)
    else:
        values, missing = times.ticks, bool((times.ticks == MISSING_TICKS).any())
    if values.shape != (m,):
        raise LinAlgError(f"by has shape {values.shape}, but must have one entry a row: ({m},)")
    if missing:
        raise ValueError("by has missing or infinite entries; drop those rows")
    values = np.require(values if order is None else values[order], requirements=["C", "A"])
    return _Clock(values, times, bounds, order)


def _months(clock: _Clock, times: Times, asked: str) -> Array:
    """The rows' months. No group may have two different dates in one."""
    refusal = f"{asked} counts months, which have no fixed length, so by must hold monthly dates"
    fixed = "Pass a fixed span, such as '365D'"
    if times.kind != "date":
        raise ValueError(f"{refusal}, not durations. {fixed}")
    if times.local:
        raise ValueError(f"{refusal} with no time zone. {fixed}, or drop the zone from by")
    months = months_of(times._replace(ticks=clock.values))
    shared = (months[1:] == months[:-1]) & (clock.values[1:] != clock.values[:-1])
    shared[clock.bounds[1:-1] - 1] = False
    if shared.any():
        before, after = clock.rows_around(int(shared.argmax()) + 1)
        raise ValueError(f"{refusal}, but by[{before}] and by[{after}] are in one month. {fixed}")
    return months


def _check_positive(span: Any, value: Any, name: str) -> Any:
    if span <= 0:
        raise ValueError(f"{name} must be positive, not {value!r}")
    return span


def _measure(clock: _Clock, value: Any, name: str) -> tuple[Array, Fraction | float]:
    """The times in which a span of `by` is counted, and its length in them."""
    span, times = read_span(value, name), clock.times
    if times is None:
        if span is not None:
            raise TypeError(f"{name}={value!r} is a span of time, but by holds numbers, not dates")
        if hasattr(value, "__index__"):
            return clock.values, check_count(value, name, 1)
        number = check_real(value, f"{name}, a span of the numbers in by,")
        return clock.values, _check_positive(number, value, name)
    if span is None:
        raise TypeError(
            f"by holds {times.kind}s, so {name} must be a duration, such as '30D' or "
            f"np.timedelta64(30, 'D'), not {value!r}"
        )
    _check_positive(span.amount, value, name)
    if span.measure == "months":
        return _months(clock, times, f"{name}={value!r}"), span.amount
    return clock.values, span.amount / times.tick


def _check_no_span(value: Any, name: str) -> None:
    if not isinstance(value, int | float) and read_span(value, name) is not None:
        raise TypeError(f"{name}={value!r} is a span of time, so pass the rows' times as by=")


def _first_rows(clock: _Clock, values: Array, span: Fraction | float | None) -> Array:
    """Each window's first row, counted in the clock's order. None is a span with no end."""
    if values.dtype.kind == "f":
        length = math.inf if span is None else float(span)
    else:
        length = 2**64 if span is None else math.ceil(span)
    firsts = np.empty(len(values), np.intp)
    if (row := find_window_starts(values, length, clock.bounds, firsts)) >= 0:
        before, after = clock.rows_around(row)
        raise ValueError(
            f"by must never decrease{' within a group' * (len(clock.bounds) > 2)}, but by[{after}] "
            f"is less than by[{before}]; sort the rows by it"
        )
    return firsts


def _decay(halflife: Any, clock: _Clock | None, m: int) -> Decay:
    """The half-life in the units of the clock's times, or without one in rows."""
    if clock is None:
        _check_no_span(halflife, "halflife")
        length = _check_positive(check_real(halflife, "halflife"), halflife, "halflife")
        times, extent = None, max(m - 1, 0)
    else:
        times, length = _measure(clock, halflife, "halflife")
        extent = times.max().item() - times.min().item() if m else 0
    if max(extent, 1e-288) > _MOST_HALFLIVES * length:  # its reciprocal must be finite too
        raise ValueError(
            f"halflife={halflife!r} is too short: the rows span over {_MOST_HALFLIVES:.0e} of it"
        )
    return Decay(float(min(length, 1e300)), times)


def _segments(rows: Rows, firsts: Array, order: Array | None, decays: bool) -> Groups:
    """Cut the windows into runs that each hold a common row, and that lanes can share out."""
    fewest = _FEWEST_SEGMENTS // (2 if decays else 1)  # as in rolling/tuning.pxd
    shares = -(-fewest // max(1, math.prod(rows.batch)))
    bounds = cut_segments(firsts, -(-rows.m // shares))
    sizes = np.diff(bounds)
    return Groups(bounds[:-1], sizes, tile_order(sizes), 0, order)


def plan_windows(
    rows: Rows,
    window: Any,
    by: Any,
    groups: Any,
    min_rows: SupportsIndex | None,
    halflife: Any = None,
) -> tuple[int, Windows]:
    """The fewest rows for a fit, and the windows as the kernels take them."""
    fewest = rows.n if min_rows is None else check_count(min_rows, "min_rows", 0)
    length, warm_up = rows.m, 0
    window, halflife = without_unit(window, "window"), without_unit(halflife, "halflife")
    if by is None and window is not None:
        _check_no_span(window, "window")
        length = check_count(window, "window", 1)
        if min_rows is None:
            warm_up = min(length - 1, rows.m)
        elif fewest > length:
            raise ValueError(f"min_rows={fewest} is more than a window of {length} can hold")
    length = max(1, min(length, rows.m))
    clock = None if by is None and groups is None else _read_clock(by, groups, rows.m)
    decay = None if halflife is None else _decay(halflife, None if by is None else clock, rows.m)
    if clock is None:
        return fewest, Windows(length, warm_up, decay=decay)
    if by is None or window is None:
        firsts = _first_rows(clock, clock.values, length if by is None else None)
    else:
        firsts = _first_rows(clock, *_measure(clock, window, "window"))
    segments = _segments(rows, firsts, clock.order, decay is not None)
    return fewest, Windows(int(segments.sizes.max(initial=1)), warm_up, firsts, segments, decay)
