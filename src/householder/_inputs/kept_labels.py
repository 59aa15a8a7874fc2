"""The labels that an Accumulator or a Factorization keeps, to compare later inputs with."""

from typing import Any

import numpy as np

from .alignment import Axis, Labels, Role, check_beside, check_labels
from .entries import is_a
from .options import warn

_MOST_SPELT_OUT = 100  # labels in a message


def _is_plain(label: object) -> bool:
    if type(label) is tuple:
        return all(map(_is_plain, label))
    return label is None or type(label) in (str, bytes, int, float, bool)


def _portable(index: Any) -> Any:
    """A form whose pickle opens with NumPy alone, or None if there is none."""
    if isinstance(index, range | np.ndarray):
        return index
    if is_a(index, "pandas", "RangeIndex"):
        return range(index.start, index.stop, index.step)
    if getattr(index, "tz", None):
        index = index.tz_convert(None)
    if isinstance(dtype := getattr(index, "dtype", None), np.dtype) and dtype.kind != "O":
        return np.asarray(index)
    labels = tuple(index)
    return labels if _is_plain(labels) else None


def _is_portable(index: Any) -> bool:
    if isinstance(index, np.ndarray):
        return index.ndim == 1 and index.dtype.kind in "biufcmM"
    return type(index) is range or (type(index) is tuple and _is_plain(index))


def spelt_out(owner: str, index: Any) -> Axis:
    """An axis that no argument holds, so that a message must list its labels."""
    if len(index) > _MOST_SPELT_OUT:
        return Axis(owner, index, "")
    numbers = isinstance(index, np.ndarray) and index.dtype.kind not in "mM"
    labels = index.tolist() if numbers else list(index)
    return Axis(owner, index, repr(labels) if all(map(_is_plain, labels)) else "")


def _of_earlier_pieces(held: Labels) -> Labels:
    owner = "the earlier pieces"
    return [(role, spelt_out(owner, axis.index)._replace(dim=axis.dim)) for role, axis in held]


def _first_of_each_role(labels: Labels) -> Labels:
    """It stands for the rest. An axis with labels goes before one that has only a name."""
    first: dict[Role, Axis] = {}
    for role, axis in sorted(labels, key=lambda label: not len(label[1].index)):
        first.setdefault(role, axis)
    return list(first.items())


def join_pieces(held: Labels, new: Labels) -> Labels:
    """Warn if a new piece has its columns or series in another order. Returns what to keep."""
    if not new:
        return held
    new = [label for label in _first_of_each_role(new) if label[0] != "rows"]
    check_labels(new, _of_earlier_pieces(held))
    columns = [axis.index for role, axis in (*held, *new) if role == "columns"]
    if len(columns) == 2 and (moved := moved_column(*map(list, columns))):
        warn(
            f"this piece has the column {moved[1]!r} where earlier pieces have {moved[0]!r}, but "
            "columns pair by position. Give every piece the same columns, as "
            "a.reindex(columns=all_columns, fill_value=0) does for dummies."
        )
    return _first_of_each_role([*held, *new])


def moved_column(held: list[Any], new: list[Any]) -> tuple[Any, Any] | None:
    """The first two labels in one place, of which one is elsewhere in the other list.

    Dummies that are made for each piece apart lack the levels that it lacks.
    """
    shared = set(held) & set(new)
    if shared == {*held, *new}:  # `check_labels` sees to a mere change of order
        return None
    pairs = zip(held, new, strict=False)
    return next((pair for pair in pairs if pair[0] != pair[1] and shared & {*pair}), None)


def check_ridge_of_pieces(held: Labels, ridge: Any) -> None:
    if held:
        check_beside(_of_earlier_pieces(held), ridge=ridge)


def store_labels(labels: Labels) -> dict[Role, Any]:
    """For a pickle, which leaves out labels that would need their library to open."""
    stored = {role: _portable(axis.index) for role, axis in labels if len(axis.index)}
    return {role: index for role, index in stored.items() if index is not None}


def load_labels(stored: Any, kind: str) -> Labels:
    """What `store_labels` gave, checked. `kind` names the class whose pickle it was in."""
    if type(stored) is not dict or not all(map(_is_portable, stored.values())):
        raise ValueError(f"this pickled {kind} is damaged: its labels are not sequences of labels")
    labels = [(role, spelt_out(f"the {kind}", index)) for role, index in stored.items()]
    return [(role, axis._replace(reorder="a[%s]" * (role == "columns"))) for role, axis in labels]


def piece_labels_state(labels: Labels) -> dict[str, Any]:
    """The entries of an Accumulator's state. Earlier releases read "columns", as a tuple."""
    labels = [label for label in labels if len(label[1].index)]
    columns = next((tuple(axis.index) for role, axis in labels if role == "columns"), None)
    series = store_labels([label for label in labels if label[0] != "columns"])
    state: dict[str, Any] = {"columns": columns if _is_plain(columns) else None}
    return state | {"series": series} if series else state


def piece_labels_from(state: dict[str, Any]) -> Labels:
    """The labels in an Accumulator's state, which has "series" only if they were labelled."""
    columns = state.get("columns", "")
    if columns is not None and not (type(columns) is tuple and _is_plain(columns)):
        raise ValueError(
            "this pickled Accumulator is damaged: 'columns' is missing or is not a tuple of labels"
        )
    stored = ({} if columns is None else {"columns": columns}), state.get("series", {})
    return [label for each in stored for label in load_labels(each, "Accumulator")]
