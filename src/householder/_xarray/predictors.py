"""The dimensions that hold the rows of a labelled curve, and the predictors along them."""

from collections.abc import Hashable
from typing import Any, TypeAlias

import xarray as xr

from .dates import elapsed, kind_of_time
from .labels import abscissae, rows_of

Dims: TypeAlias = tuple[Hashable, ...]


def _is_list_of_names(y: Any, dim: Any) -> bool:
    if not isinstance(y, xr.DataArray | xr.Dataset) or not isinstance(dim, list | tuple):
        return False
    return isinstance(dim, list) or dim not in (*y.dims, *y.coords)  # a tuple may be one name


def row_dimensions(y: xr.DataArray | xr.Dataset, dim: Any) -> Dims:
    """The dimensions of the coordinates that `dim` names."""
    if not _is_list_of_names(y, dim):
        return rows_of(y, dim[0] if isinstance(dim, list) and dim else dim).dims
    for name in dim:
        if not isinstance(name, Hashable) or name not in (*y.dims, *y.coords) or not y[name].ndim:
            raise ValueError(
                f"each of dim must be one of y's dimensions {tuple(y.dims)}, or a coordinate along "
                f"them, not {name!r}"
            )
    if not dim or len(set(dim)) < len(dim):
        raise ValueError(f"dim must name at least one dimension, and none twice, not {dim!r}")
    return tuple(dict.fromkeys(each for name in dim for each in y[name].dims))


def read_predictors(
    x: Any, y: xr.DataArray, dim: Any, center: Any, unit: Any
) -> xr.DataArray | tuple[xr.DataArray, ...]:
    """What `f` gets as x, in numbers that are still labelled."""
    rows = row_dimensions(y, dim)
    coordinates = tuple(y[name] for name in dim) if _is_list_of_names(y, dim) else y[dim]
    if x is None:
        x = coordinates
    elif isinstance(x, list) and all(isinstance(each, str | xr.DataArray) for each in x):
        x = tuple(x)
    given = x if isinstance(x, tuple) else (x,)
    if not given:
        raise ValueError("x is empty, but f needs a predictor")
    members = [abscissae(coordinates if each is None else each, y, rows) for each in given]
    _check_along_rows(members, y, rows)
    if isinstance(x, tuple):
        return _times_as_numbers(members, center, unit)
    return elapsed(members[0], center, unit)


def _check_along_rows(members: list[xr.DataArray], y: xr.DataArray, rows: Dims) -> None:
    """Abscissae under another dimension's name would pass for constants of many new systems."""
    dims = dict.fromkeys(dim for member in members for dim in member.dims)
    if (foreign := [dim for dim in dims if dim not in y.dims]) and dims.keys().isdisjoint(rows):
        renaming = {foreign[-1]: rows[-1]}
        raise ValueError(
            f"x has the dimensions {foreign}, which y lacks, and none of {list(rows)}, which hold "
            f"the rows: give it y's names, such as x.rename({renaming})"
        )


def _times_as_numbers(
    members: list[xr.DataArray], center: Any, unit: Any
) -> tuple[xr.DataArray, ...]:
    """Among several predictors, `center` belongs to the dates, or else to the durations."""
    kinds = [kind_of_time(member, has_unit=unit is not None) for member in members]
    if not any(kinds) and (unit is not None or not isinstance(center, int | float) or center):
        raise ValueError(
            "among several predictors, center and unit are for the dates and durations, and x has "
            "none: leave them out, and shift each of x itself"
        )
    centered = "date" if "date" in kinds else "duration"
    return tuple(
        elapsed(member, center if kind == centered else 0.0, unit) if kind else member
        for member, kind in zip(members, kinds, strict=True)
    )
