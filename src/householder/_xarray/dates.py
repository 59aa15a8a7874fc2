"""The dates of climate models' calendars, which NumPy cannot hold."""

from typing import Any

import numpy as np
import xarray as xr

from .._inputs.entries import is_a


def abscissae(x: xr.DataArray, options: dict[str, Any]) -> dict[str, Any]:
    """The options with `x`, and with a `center` that the array functions can take from it."""
    values, center = x.to_numpy(), options.get("center", 0.0)
    if isinstance(center, xr.DataArray):  # such as y.time[0]
        if center.ndim:
            raise ValueError(f"center must be one value, but has the dimensions {center.dims}")
        center = center.to_numpy()[()]
    if values.size and is_a(values[0], "cftime", "datetime"):
        origin = _in_calendar(center, values[0])
        values, center = np.array([date - origin for date in values], "m8[us]"), 0.0
    return {**options, "x": values, "center": center}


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
        if (value := options.get(name)) is not None:
            value = value.to_numpy()[()] if isinstance(value, xr.DataArray) else value
            is_number = np.asarray(value).dtype.kind in "iuf"
            attributes[name] = np.asarray(value).item() if is_number else str(value)
    return attributes
