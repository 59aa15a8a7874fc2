"""Records how a polynomial's x became numbers, so that further x can be counted alike."""

import datetime
from fractions import Fraction
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._fits.predictions.terms import Terms
from .._inputs.containers import split_mask
from .._inputs.entries import Array, is_a, magnitude
from .._inputs.time_axis import Clock, clock_of, exact_number, units_on_clock
from .._inputs.times import is_gap, read_times
from .dates import first_object, from_calendar, from_text, in_calendar, kind_of_time

# For numbers, an "origin" if one was taken off. For times a "unit" and, as far as they are known,
# their "kind", their "calendar" and a "start", in seconds since 1970 of that calendar. Where the
# calendar is not known, the "center" is kept as text.
Counting: TypeAlias = dict[str, str]

_REAL = "standard"
_MICROSECOND = datetime.timedelta(microseconds=1)


def counting_of(x: xr.DataArray, center: Any, unit: Any) -> Counting:
    """That which `elapsed` does with these arguments, exactly."""
    if unit is None:
        return {"origin": str(exact_number(center))} if center else {}
    data, counting = magnitude(x.data), {"unit": str(clock_of(unit, 0).unit)}
    like = center if x.chunks is not None else _first_date(data)
    if x.chunks is not None and x.dtype.kind == "O" and not is_a(like, "cftime", "datetime"):
        # Only the objects tell their calendar, so those of a prediction will have to.
        if isinstance(center, str):
            return counting | {"kind": "date", "center": center}
        kind, start, _ = clock_of(unit, center)
        counting |= {"start": str(start)} | ({"kind": kind} if kind else {})
        return counting | ({"center": str(center)} if kind == "date" else {})
    return counting | {
        "kind": kind_of_time(x, has_unit=True) or "date",
        "calendar": _calendar_of(like),
        "start": str(_start(center, data, like)),
    }


def counted(x: xr.DataArray, counting: Counting) -> xr.DataArray:
    """The numbers that the fit would have made of `x`, still lazy if it is."""
    count, data = partial(_count, counting=counting), magnitude(x.data)
    if x.chunks is None:
        return x.copy(deep=False, data=count(data))
    if x.dtype.kind != "O":  # what no chunk could hold is refused at once
        count(np.zeros(1, x.dtype))
    from .._dask.operands import map_to_floats  # Dask is optional

    return x.copy(deep=False, data=map_to_floats(count, data))


def _first_date(data: Any) -> Any:
    return first_object(data) if isinstance(data, np.ndarray) else None


def _calendar_of(date: Any) -> str:
    """Both Gregorian calendars give each day the same distance from 1970 as NumPy does."""
    if not is_a(date, "cftime", "datetime") or date.calendar == "proleptic_gregorian":
        return _REAL
    return str(date.calendar)


def _start(center: Any, data: Any, like: Any) -> Fraction:
    """The seconds from 1970 to `center`, in the calendar of `like` and the zone of `data`."""
    if not is_a(like, "cftime", "datetime"):
        return clock_of("second", from_text(center, data) if isinstance(center, str) else center)[1]
    date, rest = in_calendar(center, like)
    whole = (date - in_calendar(0, like)[0]) // _MICROSECOND
    return Fraction(whole, 10**6) + clock_of("second", rest).start


def _count(x: Any, counting: Counting) -> Array:
    if isinstance(x, np.ndarray) and x.dtype.kind == "O":
        values, mask = split_mask(x)
        x = values if mask is None else np.where(mask, np.nan, values)
    like = _first_date(x)
    is_cftime = is_a(like, "cftime", "datetime")
    dates = np.datetime64(0, "us") + from_calendar(x, 0)[0] if is_cftime else x
    if "unit" not in counting:
        origin = Fraction(counting["origin"]) if "origin" in counting else None
        return Terms("polynomial", origin=origin).abscissae(np.asarray(dates) if is_cftime else x)
    kind: Any = counting.get("kind")
    if kind == "date" and (times := read_times(dates, "at")) and times.kind == "date":
        _check_calendar(_calendar_of(like), counting.get("calendar"))
    if "center" in counting and (is_cftime or "start" not in counting):
        if x.dtype.kind == "O" and all(map(is_gap, x.flat)):  # as one chunk may be
            return np.full(x.shape, np.nan)
        start = _start(counting["center"], x, like)
    else:
        start = Fraction(counting["start"])
    return units_on_clock(dates, Clock(kind, start, Fraction(counting["unit"])))


def _check_calendar(given: str, fitted: str | None) -> None:
    if fitted not in (None, given):
        raise TypeError(
            f"the fit counts dates in the calendar {fitted!r}, and at is in {given!r}: pass dates "
            "of the fit's, such as "
            f"xr.date_range('2030', periods=12, freq='MS', calendar={fitted!r})"
        )
