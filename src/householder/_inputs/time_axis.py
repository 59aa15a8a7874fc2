"""Turns dates, durations and large integers into the abscissae of a polynomial."""

import datetime
import numbers
from fractions import Fraction
from operator import index
from typing import Any, Literal, NamedTuple, SupportsIndex, TypeAlias

import numpy as np

from .entries import Array
from .options import warn
from .times import MISSING_TICKS, Duration, Kind, Times, is_gap, read_seconds, read_times

Unit: TypeAlias = Literal["year", "day", "hour", "minute", "second"] | Duration

_UNITS = {"year": 31_557_600, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_UNIT_CHOICES = f"a duration or one of {', '.join(map(repr, _UNITS))}"
_HALF = 32  # bits of a tick count; each half is exact as a float
_ALL_INTEGERS = 2.0**53  # up to here, each is a float
_COARSEST = 2.0**-44  # a series' range over its distance: below it, 256 floats span the range


class Clock(NamedTuple):
    """How dates or durations are counted: in units of so many seconds, from a start in seconds."""

    kind: Kind | None  # None if it is not known
    start: Fraction
    unit: Fraction


def _unit_seconds(unit: Any) -> Fraction:
    if isinstance(unit, str):
        if unit not in _UNITS:
            raise ValueError(f"unit must be {_UNIT_CHOICES}, not {unit!r}")
        return Fraction(_UNITS[unit])
    seconds = read_seconds(unit, "unit", "duration")
    if seconds is None:
        raise TypeError(f"unit must be {_UNIT_CHOICES}, not {unit!r}")
    if seconds <= 0:
        raise ValueError(f"unit must be positive, not {unit!r}")
    return seconds


def _center_seconds(center: Any, times: Times) -> Fraction:
    if isinstance(center, numbers.Real) and not isinstance(center, np.timedelta64) and center == 0:
        return Fraction(0)
    seconds = read_seconds(center, "center", times.kind)
    if seconds is None:
        example = "datetime64('2020-01-01')" if times.kind == "date" else "timedelta64(12, 'h')"
        raise TypeError(
            f"x holds {times.kind}s, so center cannot be {center!r}: center must be 0 or one "
            f"{times.kind}, such as np.{example}"
        )
    if times.local and isinstance(center, datetime.date) and not getattr(center, "tzinfo", None):
        warn("x has a time zone and center has none, so center is taken as UTC: give it a zone")
    return seconds


def _integers_since(ticks: Array, origin: Fraction) -> Array:
    """The difference may not fit 64 bits, so it is taken by halves, and rounded only once whole."""
    whole = round(origin)
    high, low = divmod(whole, 1 << _HALF)
    elapsed = np.asarray((ticks >> _HALF) - float(high))
    elapsed *= 1 << _HALF
    elapsed += (ticks & ((1 << _HALF) - 1)) - float(low)
    elapsed -= float(origin - whole)
    return elapsed


def is_far(center: float) -> bool:
    """Whether floats skip integers near it. If not, rounding x costs x - center no digits."""
    return abs(center) > _ALL_INTEGERS / 2


def exact_number(center: Any) -> Fraction:
    """A real number, which may be an integer that a float cannot hold."""
    return Fraction(index(center) if np.asarray(center).dtype.kind in "iu" else float(center))


def numbers_since(x: Array, center: Any) -> Array:
    """x - center as floats, where either may be an integer that a float cannot hold."""
    origin = center if isinstance(center, Fraction) else exact_number(center)
    if x.dtype.kind in "iu" and x.dtype.itemsize == 8:
        return _integers_since(x, origin)
    elapsed = x.astype(np.float64)
    with np.errstate(all="ignore"):
        elapsed -= float(origin)
        elapsed -= float(origin - Fraction(float(origin)))
    return elapsed


def _warn_if_merged(ticks: Array, elapsed: Array, axis: int) -> None:
    """The kernels would see one abscissa where there were many, and report only a short rank."""
    latest = ticks.max(axis, initial=MISSING_TICKS)
    earliest = ticks.min(axis, where=ticks != MISSING_TICKS, initial=np.iinfo(np.int64).max)
    distance = np.fmax.reduce(np.abs(elapsed), axis, initial=0)
    extent = np.subtract(latest, earliest).view(np.uint64)
    if np.any((earliest < latest) & (extent < distance * _COARSEST)):
        warn(
            "x lies so far from center that rounding merges its entries; pass center= with a value "
            "near the middle of x"
        )


def elapsed_units(x: Any, unit: Unit, center: Any, axis: int = -1) -> Array:
    """(x - center) / unit as floats, with NaN for what is missing. `axis` holds the rows."""
    return count_times(x, unit, center, axis)[0]


def count_times(x: Any, unit: Unit, center: Any, axis: SupportsIndex = -1) -> tuple[Array, Clock]:
    """What `elapsed_units` gives, and the clock that counts further times alike."""
    seconds, times = _unit_seconds(unit), read_times(x, "x")
    if times is None:
        entries, remedy = np.asarray(x), ""
        if entries.dtype.kind == "O" and all(map(is_gap, entries.flat)):  # as one chunk may be
            return np.full(entries.shape, np.nan), clock_of(unit, center)
        if isinstance(next(iter(entries.flat), None), str):
            remedy = ", or read its text as dates, such as np.asarray(x).astype('U').astype('M8')"
        raise TypeError(
            "unit is for an x of dates or durations, and this x holds neither: leave unit "
            f"out{remedy}"
        )
    clock = Clock(times.kind, _center_seconds(center, times), seconds)
    elapsed = _ticks_since(times, clock)
    if elapsed.ndim:
        along = int(axis) if axis in range(-elapsed.ndim, elapsed.ndim) else -1
        _warn_if_merged(times.ticks, elapsed, along)
    return _in_units(elapsed, seconds / times.tick), clock


def clock_of(unit: Unit, center: Any, kind: Kind | None = None) -> Clock:
    """The clock for an x that has not been read. Any center but 0 tells its kind."""
    start = read_times(center, "center")
    if start is None or start.ticks.ndim:
        return Clock(kind, Fraction(0), _unit_seconds(unit))
    return Clock(start.kind, int(start.ticks) * start.tick, _unit_seconds(unit))


def units_on_clock(x: Any, clock: Clock) -> Array:
    """Further dates or durations, counted as those of a fit were."""
    times = read_times(x, "x")
    if times is None or times.kind != (clock.kind or times.kind):
        entries = np.asarray(x)
        if not entries.size or (entries.dtype.kind == "O" and all(map(is_gap, entries.flat))):
            return np.full(entries.shape, np.nan)
        kind, held = clock.kind or "time", "none" if times is None else f"{times.kind}s"
        example = "np.timedelta64(12, 'h')" if kind == "duration" else "np.datetime64('2020-01-01')"
        raise TypeError(
            f"this polynomial was fitted to {kind}s, and x holds {held}: pass {kind}s, "
            f"such as {example}"
        )
    return _in_units(_ticks_since(times, clock), clock.unit / times.tick)


def _ticks_since(times: Times, clock: Clock) -> Array:
    elapsed = _integers_since(times.ticks, clock.start / times.tick)
    elapsed[times.ticks == MISSING_TICKS] = np.nan
    return elapsed


def _in_units(elapsed: Array, ratio: Fraction) -> Array:
    """Divide the ticks, in place, by the `ratio` of them to a unit."""
    if ratio >= 1:
        elapsed /= float(ratio)
    else:
        elapsed *= float(1 / ratio)
    return elapsed


def ask_for_unit(x: Any) -> None:
    """For an x that could not be read as numbers."""
    try:
        times = read_times(x, "x")
    except (TypeError, RuntimeError):  # as from a tensor; the first refusal says more
        return
    if times is not None:
        raise TypeError(
            f"x holds {times.kind}s, so the fit needs the unit to count them in: {_UNIT_CHOICES}. "
            "Pass it, and a center near x, such as unit='day'"
        ) from None
