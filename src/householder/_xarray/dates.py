"""A DataArray as x: numbers, dates, or the dates of climate models' calendars."""

import re
import sys
from collections.abc import Mapping
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._fits.rows import check_not_complex
from .._inputs.arrays import as_gappy
from .._inputs.containers import split_mask
from .._inputs.entries import Array, is_a, magnitude
from .._inputs.options import check_real
from .._inputs.time_axis import ask_for_unit, elapsed_units, numbers_since
from .._inputs.times import is_gap, read_times
from .._inputs.units import without_unit

# ISO 8601, which pandas cannot read where a date is in no real calendar, such as February 30.
_DATE = re.compile(
    r"(-?\d{4}|-?\d{1,6}(?=-))(?:-?(\d\d?)(?:-?(\d\d?)"
    r"(?:[T ](\d\d?)(?::?(\d\d)(?::?(\d\d)(\.\d+)?)?)? ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?)?)?)?"
)


def one_value(center: Any) -> Any:
    """`center` without its unit, or the DataArray around it."""
    center = without_unit(center, "center")
    if not isinstance(center, xr.DataArray):
        return center
    if center.ndim:
        raise ValueError(f"center must be one value, but has the dimensions {center.dims}")
    return center.to_numpy()[()]


def elapsed(x: xr.DataArray, center: Any, unit: Any) -> xr.DataArray:
    """(x - center) / unit as numbers, still lazy if x is."""
    count = partial(_count, center=center, unit=unit)
    data = magnitude(x.data)
    if x.chunks is None:
        return x.copy(deep=False, data=count(data))
    if x.dtype.kind != "O":  # only the objects themselves tell what they are
        count(np.zeros((0,) * x.ndim, x.dtype))
    from .._dask.operands import map_to_floats  # Dask is optional

    return x.copy(deep=False, data=map_to_floats(count, data))


def kind_of_time(x: xr.DataArray, *, has_unit: bool) -> str | None:
    """Whether x holds a "date" or a "duration". Lazy objects are dates if they have a unit."""
    if x.chunks is not None:
        return {"M": "date", "m": "duration", "O": "date" if has_unit else None}.get(x.dtype.kind)
    data = magnitude(x.data)
    if isinstance(data, np.ndarray) and is_a(first_object(data), "cftime", "datetime"):
        return "date"
    times = read_times(data, "x")
    return None if times is None else times.kind


def first_object(x: Array) -> Any:
    """The first entry of an array of objects that is no gap; None if there is none."""
    objects = x.flat if x.dtype.kind == "O" else ()
    return next((each for each in objects if not is_gap(each)), None)


def _count(x: Any, center: Any, unit: Any) -> Array:
    if isinstance(x, np.ndarray) and x.dtype.kind == "O":
        values, mask = split_mask(x)
        values = values if mask is None else np.where(mask, np.nan, values)
        x, center = from_calendar(values, center)
    if unit is not None:
        return elapsed_units(x, unit, from_text(center, x) if isinstance(center, str) else center)
    ask_for_unit(x)
    check_real(center, "center")
    values, gappy = as_gappy(x, "x")
    numbers = numbers_since(check_not_complex(values, "x"), center)
    return np.where(gappy[1], np.nan, numbers) if isinstance(gappy, tuple) else numbers


def from_text(center: str, x: Any) -> Any:
    """As xarray's own `sel` takes it: in the zone of x, unless it names another."""
    pandas = sys.modules["pandas"]
    try:
        if x.dtype.kind == "m":
            return pandas.Timedelta(center)
        date = pandas.Timestamp(center)
    except ValueError as error:
        raise ValueError(f"center={center!r} cannot be read as a time: {error}") from None
    zone = getattr(x.dtype, "tz", None)
    if isinstance(x, np.ndarray) and x.dtype.kind == "O":
        zone = getattr(first_object(x), "tzinfo", None)
    return date.tz_localize(zone) if zone and not date.tzinfo else date


def from_calendar(x: Array, center: Any) -> tuple[Array, Any]:
    """cftime's dates and their centre, as durations since one date. Other objects as they are."""
    first = first_object(x)
    if not is_a(first, "cftime", "datetime"):
        return x, center
    origin, rest = in_calendar(center, first)
    durations = [None if is_gap(date) else date - origin for date in x.flat]
    return np.array(durations, "m8[us]").reshape(x.shape), rest


def in_calendar(center: Any, like: Any) -> tuple[Any, np.timedelta64]:
    """`center` as a date in the calendar of `like`, plus what such a date cannot hold."""
    cftime = sys.modules["cftime"]
    if isinstance(center, int | float | np.number) and not isinstance(center, np.timedelta64):
        if center:
            raise TypeError(f"center must be a date, as x holds dates, not {center!r}")
        center = "1970"
    is_cftime = isinstance(center, cftime.datetime)
    if is_cftime and center.calendar != like.calendar:
        raise TypeError(
            f"center is in the calendar {center.calendar!r} and x in {like.calendar!r}: name the "
            "date as text, such as str(center)"
        )
    if not (found := _DATE.fullmatch(str(center).strip())):
        raise ValueError(
            f"center must be a date, which as text is like '2001-02-03', not {center!r}"
        )
    *fields, fraction, sign, hours, minutes = found.groups()
    year, *rest = (
        int(field or least) for field, least in zip(fields, (0, 1, 1, 0, 0, 0), strict=True)
    )
    if is_cftime and year <= 0:  # 1 BC is the year 0 or the year -1
        year += like.has_year_zero - center.has_year_zero
    offset = int(f"{sign or '+'}60") * (60 * int(hours or 0) + int(minutes or 0))
    date = cftime.datetime(year, *rest, calendar=like.calendar, has_year_zero=like.has_year_zero)
    return date, np.timedelta64(round((Fraction(fraction or 0) - offset) * 10**9), "ns")


def origin_and_unit(options: Mapping[str, Any]) -> dict[str, Any]:
    """What the coefficients refer to, as attributes that netCDF and Zarr can store."""
    attributes = {}
    for name, value in options.items():
        if value is not None and not (isinstance(value, int | float) and value == 0):
            is_number = np.asarray(value).dtype.kind in "iuf"
            attributes[name] = np.asarray(value).item() if is_number else str(value)
    return attributes
