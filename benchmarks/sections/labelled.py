"""A trend at every pixel of a DataArray of monthly dates."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from ..checks import REFERENCE_TOLERANCE, WrongAnswerError
from ..row import Array, Contender, Data, Row, Section

DATES = (np.datetime64("2001-01") + np.arange(240)).astype("M8[ns]")
YEAR = np.timedelta64(31_557_600, "s")
YEARS = (DATES - np.datetime64("1970")) / YEAR
ROWS, COLUMNS = 160, 100


def _series(gaps: float) -> Data:
    rng = np.random.default_rng(1958)
    level, slope = rng.uniform(1, 2, (2, ROWS * COLUMNS, 1))
    y = level + slope * YEARS + 0.1 * rng.normal(size=(ROWS * COLUMNS, len(DATES)))
    y[rng.random(y.shape) < gaps] = np.nan
    return (y,)


def _as_cube(y: Array) -> tuple[Any]:
    values = np.ascontiguousarray(y.T).reshape(len(DATES), -1, COLUMNS)
    return (import_module("xarray").DataArray(values, {"time": DATES}, ("time", "y", "x")),)


def _ours(cube: Any) -> Any:
    fit_poly = import_module("householder.xarray").fit_poly
    return fit_poly(cube, "time", 1, unit="year", nan_policy="omit", workers=1)


def _polyfit(cube: Any) -> Any:
    return cube.polyfit("time", 1)


def _check(result: Any, cube: Any) -> None:
    if "coef" in result:
        slopes = result.coef.sel(degree=1)
    else:  # for each nanosecond
        slopes = result.polyfit_coefficients.sel(degree=1) * (YEAR / np.timedelta64(1, "ns"))
    for column, series in enumerate(cube.values[:, -1].T):
        kept = ~np.isnan(series)
        expected = np.polyfit(YEARS[kept], series[kept], 1)[0]
        if not abs(slopes.values[-1, column] / expected - 1) < REFERENCE_TOLERANCE:
            raise WrongAnswerError(f"the slope of column {column} is not {expected}")


def _row(name: str, gaps: float, floor: float, one_in: int) -> Row:
    return Row(
        f"`householder.xarray.fit_poly`, 240 dates, {name}",
        partial(_series, gaps),
        Contender("householder", _ours, _as_cube),
        _check,
        [Contender("`DataArray.polyfit`", _polyfit, _as_cube, one_in=one_in)],
        floor=floor,
        count=ROWS * COLUMNS,
    )


SECTION = Section(
    "xarray",
    "A linear trend at each pixel of a cube in memory, time first. Both sides look for gaps.",
    [_row("20% gaps", 0.2, floor=100, one_in=8), _row("no gaps", 0.0, floor=10, one_in=1)],
)
