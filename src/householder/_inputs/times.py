"""Reads dates and durations from any container as whole ticks, so that no nanosecond is lost."""

import datetime
import math
import sys
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .containers import split_mask, unwrap
from .entries import Array, is_a, is_marked_missing
from .tables import decode_arrow, is_pandas, named_columns

Kind: TypeAlias = Literal["date", "duration"]
Duration: TypeAlias = np.timedelta64 | datetime.timedelta
Time: TypeAlias = Duration | np.datetime64 | datetime.date

MISSING_TICKS = np.iinfo(np.int64).min  # as in NaT

_SECONDS = {"W": Fraction(604_800), "D": Fraction(86_400), "h": Fraction(3600), "m": Fraction(60)}
_SECONDS |= {
    unit: Fraction(1, 1000**power)
    for power, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
}
_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
_TIME_TYPES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


class Times(NamedTuple):
    """Dates count from 1970-01-01 UTC. Those without a time zone are taken as UTC."""

    ticks: Array  # int64; MISSING_TICKS for a missing entry
    tick: Fraction  # in seconds
    kind: Kind
    local: bool = False  # they have a time zone other than UTC


def _is_local(zone: object) -> bool:
    return zone is not None and str(zone) not in ("UTC", "tzutc()", "+00:00")


def _from_numpy(array: Array, name: str) -> Times:
    unit, step = np.datetime_data(array.dtype)
    if unit in ("Y", "M", "generic"):
        if (array.dtype.kind == "m" or unit == "generic") and not np.isnat(array).all():
            raise TypeError(
                f"{name} has dtype {array.dtype}, whose unit has no fixed length: pass durations "
                "in days or a finer unit"
            )
        array, unit, step = array.astype(f"{array.dtype.kind}8[D]", casting="unsafe"), "D", 1
    ticks = array.astype(array.dtype.newbyteorder("="), copy=False).view(np.int64)
    return Times(ticks, _SECONDS[unit] * step, "date" if array.dtype.kind == "M" else "duration")


def is_gap(item: Any) -> bool:
    """Whether an object among dates stands for a missing one."""
    return is_marked_missing(item) or (isinstance(item, float) and math.isnan(item))


def _unboxed(item: Any) -> Any:
    """As one of _TIME_TYPES if it is a time, and as None if it is missing."""
    if type(item) in _TIME_TYPES or type(item) is datetime.datetime:
        return item
    if is_gap(item):
        return None
    if is_a(item, "pandas", "Timestamp", "Timedelta"):
        return item.to_numpy()
    if is_a(item, "pandas", "Period"):
        return item.start_time.to_numpy()
    return _unboxed(item.as_py()) if is_a(item, "pyarrow", "Scalar") else item


def _count(item: Any) -> tuple[Kind, int]:
    """One of Python's own times, in microseconds."""
    if isinstance(item, datetime.timedelta):
        return "duration", item // _MICROSECOND
    if not isinstance(item, datetime.datetime):
        item = datetime.datetime.combine(item, datetime.time())
    offset = item.utcoffset() or datetime.timedelta()
    return "date", (item.replace(tzinfo=None) - _EPOCH - offset) // _MICROSECOND


def _on_one_scale(parts: list[Times], name: str) -> list[Times]:
    """In the longest tick that counts them all."""
    if len({part.kind for part in parts}) > 1:
        raise TypeError(f"{name} holds both dates and durations")
    scale = math.lcm(*(part.tick.denominator for part in parts))
    tick = Fraction(math.gcd(*(int(part.tick * scale) for part in parts)), scale)
    rescaled = []
    for part in parts:
        factor, present = int(part.tick / tick), part.ticks != MISSING_TICKS
        largest = int(np.abs(part.ticks).max(where=present, initial=1))
        if largest * factor >= 2**63:
            raise ValueError(
                f"{name} spans too long a time for the finest of its units: give its entries one "
                "coarser unit"
            )
        ticks = np.multiply(part.ticks, factor, out=part.ticks.copy(), where=present)
        rescaled.append(Times(ticks, tick, part.kind, any(part.local for part in parts)))
    return rescaled


def _from_objects(objects: Array, name: str) -> Times | None:
    given = objects.ravel().tolist()
    if not isinstance(next((t for t in map(_unboxed, given) if t is not None), None), _TIME_TYPES):
        return None
    alike: dict[Any, dict[int, Any]] = {}  # for each NumPy type or kind, its entries by position
    for index, item in enumerate(map(_unboxed, given)):
        if isinstance(item, np.datetime64 | np.timedelta64):
            if not np.isnat(item):
                alike.setdefault(item.dtype, {})[index] = item
        elif isinstance(item, _TIME_TYPES):
            kind, count = _count(item)
            alike.setdefault(np.dtype("M8[us]" if kind == "date" else "m8[us]"), {})[index] = count
        elif item is not None:
            raise TypeError(f"{name} holds {item!r} among dates or durations")
    parts = [_from_numpy(np.array([*at.values()], dtype), name) for dtype, at in alike.items()]
    parts = _on_one_scale(parts or [Times(np.empty(0, np.int64), Fraction(1), "date")], name)
    ticks = np.full(objects.size, MISSING_TICKS)
    for part, at in zip(parts, alike.values(), strict=False):
        ticks[list(at)] = part.ticks
    local = any(_is_local(getattr(item, "tzinfo", None)) for item in given)
    return parts[0]._replace(ticks=ticks.reshape(objects.shape), local=local)


def _stack(parts: list[Times | None], name: str, axis: int) -> Times | None:
    times = [part for part in parts if part is not None]
    if not times or len(times) < len(parts):
        return None
    times = _on_one_scale(times, name)
    return times[0]._replace(ticks=np.stack([part.ticks for part in times], axis))


def _without_zone(column: Any) -> tuple[Any, object]:
    """A column that NumPy reads in UTC with no Python objects, and its time zone."""
    if is_pandas(column):
        pandas, array = sys.modules["pandas"], getattr(column, "array", column)
        if isinstance(array.dtype, pandas.DatetimeTZDtype):
            return array.tz_convert(None), array.tz
        if isinstance(array.dtype, pandas.PeriodDtype):
            return array.to_timestamp(), None
        if isinstance(array.dtype, pandas.ArrowDtype):
            column = array.__arrow_array__()
    if is_a(column, "pyarrow", "Array", "ChunkedArray"):
        column = decode_arrow(column)
        return column, getattr(column.type, "tz", None)
    if is_a(column, "polars", "Series"):
        return column, getattr(column.dtype, "time_zone", None)
    return column, None


def read_times(value: Any, name: str) -> Times | None:
    """None if it holds something else. A period stands for its start."""
    value, name = unwrap(value, name)
    if (columns := named_columns(value)) is not None:
        return _stack([read_times(column, name) for _, column in columns], name, 1)
    if isinstance(value, list | tuple):
        if value and np.ndim(value[0]):
            return _stack([read_times(row, name) for row in value], name, 0)
        return _from_objects(np.fromiter(value, object, len(value)), name)
    value, zone = _without_zone(value)
    array, missing = split_mask(value)
    if missing is not None and array.dtype.kind in "mMO":
        array = array.copy()
        array[missing] = None
    if array.dtype.kind in "mM":
        return _from_numpy(array, name)._replace(local=_is_local(zone))
    return _from_objects(array, name) if array.dtype.kind == "O" else None


def read_seconds(value: Any, name: str, kind: Kind) -> Fraction | None:
    """One date or duration, exactly; None if it is anything else."""
    times = read_times(value, name)
    if times is None or times.kind != kind or times.ticks.ndim or times.ticks == MISSING_TICKS:
        return None
    return int(times.ticks) * times.tick
