"""The units that an Accumulator keeps, as text, to compare later pieces with."""

import sys
from typing import Any, TypeAlias

from .units import unit_names

# For each argument that had any: one unit, or one for each column. Bare numbers have "".
Units: TypeAlias = dict[str, tuple[str, ...]]


def units_of_piece(a: Any, y: Any, weights: Any, columns: int) -> Units:
    found = {"a": unit_names(a, columns), "y": unit_names(y), "weights": unit_names(weights)}
    return {name: units for name, units in found.items() if any(units)}


def _are_alike(first: str, second: str) -> bool:
    """Bare numbers are taken to be in the unit of the other pieces."""
    if first == second or not first or not second:
        return True
    if (astropy := sys.modules.get("astropy.units")) is None:
        return False
    ours, theirs = (astropy.Unit(text, parse_strict="silent") for text in (first, second))
    return bool(ours == theirs)  # one unit may have two names


def join_units(held: Units, new: Units) -> Units:
    """Refuse a piece whose magnitudes are on another scale. Returns what to keep."""
    kept = dict(held)
    for name, theirs in new.items():
        ours = held.get(name, theirs)
        ours, theirs = (
            units * max(len(ours), len(theirs)) if len(units) == 1 else units
            for units in (ours, theirs)
        )
        pairs = list(zip(ours, theirs, strict=False))
        for old, unit in pairs:
            if not _are_alike(old, unit):
                raise TypeError(
                    f"the pieces of {name} hold unlike units ({old}, {unit}), which are never "
                    f"converted: give every piece one unit first, with to({old!r})"
                )
        kept[name] = tuple(old or unit for old, unit in pairs)
    return kept


def units_from(state: dict[str, Any]) -> Units:
    """Those in an Accumulator's state, which has "units" only if a piece had some."""
    stored = state.get("units", {})
    if type(stored) is not dict or not all(
        type(units) is tuple and {*map(type, units)} == {str} for units in stored.values()
    ):
        raise ValueError("this pickled Accumulator is damaged: its units are not tuples of text")
    return stored
