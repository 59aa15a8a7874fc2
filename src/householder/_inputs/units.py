"""Reads the quantities of astropy and pint as their magnitudes. No unit is ever converted."""

import sys
from collections import deque
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from .entries import is_a, is_marked_missing, is_pint, magnitude
from .options import warn

COMPARED_WITH_DATA = ("p0", "lower", "upper", "bounds", "total", "scale")  # see `without_unit`

_SEQUENCES = (list, tuple, deque)
_TABLES = ("a", "r", "groups")  # the arguments whose columns may each have a unit of their own


def _units_are_loaded() -> bool:
    return "pint" in sys.modules or "astropy.units" in sys.modules


def _unit_of(value: Any) -> Any:
    """None for bare or dimensionless numbers."""
    if is_a(value, "xarray", "DataArray", "Variable"):
        value = value.data
    if is_pint(value):
        return value.units if str(value.units) not in ("", "dimensionless") else None
    if is_a(value, "astropy.units", "Quantity") or is_a(value, "astropy.table", "Column"):
        return value.unit if value.unit != "" else None
    return None


def _listed(value: Any) -> Any:
    """Its members, if they are Python objects that may each have a unit. Otherwise None."""
    if isinstance(value, _SEQUENCES):
        return value
    if is_a(value, "pandas", "Series", "DataFrame") and np.any(value.dtypes == np.dtype(object)):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        return value.tolist() if value.ndim else [value.item()]
    return None


def _may_have_units(members: Any) -> bool:
    """A look at the types alone, which spares long lists of numbers or text a slow walk."""
    kinds = set(map(type, members))
    if any(hasattr(kind, "__array__") and not issubclass(kind, np.generic) for kind in kinds):
        return True
    nested = {kind for kind in kinds if issubclass(kind, _SEQUENCES)}
    return bool(nested) and _may_have_units(
        [member for row in members if type(row) in nested for member in row]
    )


def _is_alike_in_any_unit(item: Any) -> bool:
    return is_marked_missing(item) or (
        isinstance(item, int | float) and not 0 < abs(item) < np.inf  # 0, NaN and infinity
    )


def _units_in(value: Any, column: int | None = None) -> Iterator[tuple[int | None, Any]]:
    """The unit of each member at any depth, and its column if it is one number."""
    if (members := _listed(value)) is not None:
        for place, member in enumerate(members):
            yield from _units_in(member, place)
    elif (unit := _unit_of(value)) is not None or not _is_alike_in_any_unit(value):
        yield None if getattr(value, "ndim", 0) else column, unit


def _measure_one_thing(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return False
    if hasattr(first, "physical_type") != hasattr(second, "physical_type"):
        return True  # two libraries cannot be asked, so the pair is not let through
    if hasattr(first, "physical_type"):
        return bool(first.physical_type == second.physical_type != "unknown")
    return bool(first.dimensionality == second.dimensionality)


def _check_units(value: Any, name: str, by_column: bool) -> list[Any]:
    """The units in `value`. With `by_column`, columns may measure different things."""
    columns: dict[int | None, set[int]] = {}
    units: dict[Any, int] = {}
    for column, unit in _units_in(value):
        columns.setdefault(column, set()).add(units.setdefault(unit, len(units)))
    if len(units) > 1 and (
        not by_column
        or None in columns
        or any(len(found) > 1 for found in columns.values())
        or any(_measure_one_thing(*pair) for pair in combinations(units, 2))
    ):
        named = ", ".join("none" if unit is None else str(unit) for unit in units)
        raise TypeError(
            f"{name} holds unlike units ({named}), which are never converted: give its entries "
            "one unit first, with each one's to(unit)"
        )
    return [unit for unit in units if unit is not None]


def check_like_units(value: Any, name: str) -> None:
    """Refuse a list, or an array of objects, whose magnitudes do not share a scale."""
    if _units_are_loaded() and (members := _listed(value)) is not None and _may_have_units(members):
        _check_units(value, name, by_column=name in _TABLES)


def _unit_name(unit: Any) -> str:
    if unit is None:
        return ""
    return f"{unit:D}" if hasattr(unit, "dimensionality") else str(unit)  # pint's str can be set


def unit_names(value: Any, columns: int = 0) -> tuple[str, ...]:
    """The unit of a checked argument, or of a design's `columns`; "" for bare numbers."""
    plain = value is None or (type(value) is np.ndarray and value.dtype.kind != "O")
    if plain or not _units_are_loaded():
        return ()
    if is_a(value, "astropy.table", "Table"):
        return tuple(_unit_name(_unit_of(column)) for column in value.itercols())
    if (members := _listed(value)) is not None and not _may_have_units(members):
        return ()
    found = dict(_units_in(value))
    if not columns or None in found:
        return tuple(map(_unit_name, found.values()))[:1]
    return tuple(_unit_name(found.get(column)) for column in range(columns))


def _magnitudes(value: Any) -> Any:
    if is_a(value, "xarray", "DataArray"):
        return value.copy(deep=False, data=magnitude(value.data))
    if isinstance(value, _SEQUENCES):
        return [_magnitudes(member) for member in value]
    if (members := _listed(value)) is not None:
        return _magnitudes(members if value.ndim else members[0])
    return magnitude(value)


def without_unit(value: Any, name: str) -> Any:
    """The magnitudes of a bound, total, start, scale, centre or span. A unit gets a warning.

    Such a number is compared with those of other arguments, whose units it need not share.
    """
    if type(value) in (float, int) or not _units_are_loaded():
        return value
    if units := _check_units(value, name, by_column=name not in ("total", "scale")):
        warn(
            f"{name} has the unit {', '.join(map(str, units))}, which is not converted: only its "
            "magnitude is read. Convert it to the units of the data, and pass plain numbers"
        )
        return _magnitudes(value)
    return magnitude(value)
