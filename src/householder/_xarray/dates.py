"""A coordinate as x: numbers, dates, or the dates of climate models' calendars."""

from typing import Any

import numpy as np
import xarray as xr

from .._fits.time_axis import ask_for_unit, elapsed_units
from .._inputs.entries import Array, is_a
from .._inputs.options import check_real


def abscissae(x: xr.DataArray, options: dict[str, Any]) -> dict[str, Any]:
    """The options with `x`, and with a `center` that the array functions can take from it."""
    if "x" in options:
        raise TypeError("x is the coordinate that dim names: add one with y.assign_coords")
    values, center = x.to_numpy(), options.get("center", 0.0)
    if isinstance(center, xr.DataArray):  # such as y.time[0]
        if center.ndim:
            raise ValueError(f"center must be one value, but has the dimensions {center.dims}")
        center = center.to_numpy()[()]
    if values.size and is_a(values[0], "cftime", "datetime"):
        origin = _in_calendar(center, values[0])
        values, center = np.array([date - origin for date in values], "m8[us]"), 0.0
    elif isinstance(center, str) and x.dtype.kind == "M":  # as xarray's own `sel` takes it
        center = xr.date_range(center, periods=1, tz=getattr(x.dtype, "tz", None))[0]
    return {**options, "x": values, "center": center}


def elapsed(x: xr.DataArray, options: dict[str, Any]) -> Array:
    """(x - center) / unit, for a function that takes only numbers."""
    given = abscissae(x, options)
    if given["unit"] is not None:
        return elapsed_units(given["x"], given["unit"], given["center"])
    ask_for_unit(given["x"])
    center = check_real(given["center"], "center")
    values: Array = given["x"] - center if center else given["x"]
    return values


def _in_calendar(center: Any, like: Any) -> Any:
    if is_a(center, "cftime", "datetime"):
        return center
    if isinstance(center, int | float):
        if center:
            raise TypeError(f"center must be a date, as x holds dates, not {center!r}")
        center = "1970-01-01"
    return xr.date_range(str(center), periods=1, calendar=like.calendar, use_cftime=True)[0]


def origin_and_unit(options: dict[str, Any]) -> dict[str, Any]:
    """What the coefficients refer to, as attributes that netCDF and Zarr can store."""
    attributes = {}
    for name in ("center", "unit"):
        value = options.get(name)
        if value is not None and not (isinstance(value, int | float) and value == 0):
            value = value.to_numpy()[()] if isinstance(value, xr.DataArray) else value
            is_number = np.asarray(value).dtype.kind in "iuf"
            attributes[name] = np.asarray(value).item() if is_number else str(value)
    return attributes
