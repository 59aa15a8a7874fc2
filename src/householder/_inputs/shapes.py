"""The rules for shapes: batch axes, and whether a right-hand side is a vector."""

from typing import TypeAlias

import numpy as np
from numpy.linalg import LinAlgError

from .entries import Array, is_a
from .options import warn

Shape: TypeAlias = tuple[int, ...]
Given: TypeAlias = dict[str, object]  # the arguments as they came, by name


def broadcast(first: Shape, second: Shape) -> Shape | None:
    """Their common shape, if they have one. NumPy's function is slow, and stops at 32 axes."""
    if first == second or not second:
        return first
    if len(first) < len(second):
        first, second = second, first
    second = (1,) * (len(first) - len(second)) + second
    pairs = list(zip(first, second, strict=True))
    if any(i != j and i != 1 and j != 1 for i, j in pairs):
        return None
    return tuple(j if i == 1 else i for i, j in pairs)


def check_matrices(a: Shape, name: str = "a") -> None:
    if len(a) < 2:
        raise LinAlgError(f"{name} must have shape (..., m, n), but its shape is {a}")


def check_square(a: Shape, b: Shape, name: str, advice: str) -> None:
    if len(a) >= 2 and a[-1] != a[-2]:
        raise LinAlgError(f"{name} must be square, but has shape {a} (b has shape {b}); {advice}")


def _batch_if(a: Shape, b: Shape, vector: bool) -> Shape | None:
    core = 1 if vector else 2
    return broadcast(a[:-2], b[:-core]) if len(b) >= core and b[-core] == a[-2] else None


def match_sides(
    a: Shape, b: Shape, vector: bool | None, names: tuple[str, str] = ("a", "b")
) -> tuple[Shape, bool]:
    """The batch shape, and whether b holds vectors."""
    if vector not in (None, True, False):
        raise TypeError(f"vector must be True, False or None, not {vector!r}")
    if len(a) < 2:
        raise LinAlgError(f"{_both(a, b, names)}, but {names[0]} must have shape (..., m, n)")
    chosen = len(b) in (1, len(a) - 1) if vector is None else bool(vector)
    batch = _batch_if(a, b, chosen)
    if batch is None:
        form = f"(..., {a[-2]})" if chosen else f"(..., {a[-2]}, k)"
        hint = (
            f"; they fit with vector={not chosen}"
            if _batch_if(a, b, not chosen) is not None
            else ""
        )
        raise LinAlgError(
            f"{_both(a, b, names)}, but {names[1]} must have shape {form}, with batch axes that "
            f"broadcast against {a[:-2]}{hint}"
        )
    if vector is None and chosen and len(b) > 1 and _batch_if(a, b, False) is not None:
        warn(
            f"{_both(a, b, names)}, so {names[1]} is read as vectors, where NumPy would read a "
            "matrix. Pass vector=True or vector=False to say which you mean"
        )
    return batch, chosen


def _both(a: Shape, b: Shape, names: tuple[str, str]) -> str:
    return f"{names[0]} has shape {a} and {names[1]} has shape {b}"


def _responses_batch(a: Shape, y: Shape, name: str) -> Shape | None:
    rows = a if name == "x" else a[:-1]
    return broadcast(rows[:-1], y[:-1]) if rows and y and rows[-1] == y[-1] else None


# These two word a remedy in the way of its container, where NumPy's would fail or drop a gap.
def _squeezed(name: str, given: Given, ndim: int = 2) -> str:
    if is_a(given.get(name), "xarray", "DataArray"):
        return f"{name}.squeeze({name}.dims[-1])"
    if is_a(given.get(name), "pyarrow", "Table", "RecordBatch"):
        return f"{name}.column(0)"
    if is_a(given.get(name), "astropy.table", "Table"):
        return f"{name}.columns[0]"
    return f"np.ravel({name})" if ndim == 2 else f"np.squeeze({name}, -1)"


def _moved_last(name: str, given: Given, ndim: int = 2, axis: int = 0) -> str:
    if is_a(given.get(name), "xarray", "DataArray"):
        return f"{name}.transpose(..., {name}.dims[{axis}])"
    if is_a(given.get(name), "pyarrow", "Table", "RecordBatch"):
        return f"{name}.columns"
    if is_a(given.get(name), "astropy.table", "Table"):
        return f"list({name}.itercols())"
    return f"np.transpose({name})" if ndim == 2 else f"np.moveaxis({name}, {axis}, -1)"


def _responses_remedy(a: Shape, y: Shape, name: str, given: Given) -> str:
    """Advice for the first usual slip whose undoing would make the shapes fit."""
    rows_last = "Put the rows of y last (or pass axis=), for one fit to each of its series"
    slips = [
        (y[-1:] == (1,), a, y[:-1], "Pass y as a vector", _squeezed("y", given, len(y))),
        (name == "x" and a[-1:] == (1,), a[:-1], y,
         "Pass x as a vector", _squeezed("x", given, len(a))),
        (name == "a" and len(a) == 1, (*a, 1), y, "Pass a as a column", "np.expand_dims(a, 1)"),
        (len(y) > 1, a, y[1:] + y[:1], rows_last, _moved_last("y", given, len(y))),
        (len(y) > 2, a, y[:-2] + y[:-3:-1], rows_last, _moved_last("y", given, len(y), -2)),
        (name == "a" and len(a) == 2, a[::-1], y,
         "Give a one row for each observation", _moved_last("a", given)),
    ]  # fmt: skip
    for applies, new_a, new_y, advice, remedy in slips:
        if applies and _responses_batch(new_a, new_y, name) is not None:
            return f". {advice}, such as {remedy}"
    return ""


def match_responses(a: Shape, y: Shape, weights: Shape | None, name: str, given: Given) -> Shape:
    """The batch shape of a fit. For abscissae, named x, `a` is their shape, with no columns."""
    batch = _responses_batch(a, y, name)
    if batch is None:
        form = "(..., m)" if name == "x" else "(..., m, n)"
        raise LinAlgError(
            f"{_both(a, y, (name, 'y'))}, but they must have shapes {form} and (..., m), with "
            f"batch axes that broadcast{_responses_remedy(a, y, name, given)}"
        )
    whole = broadcast((*batch, y[-1]), weights or ())
    if whole is None or whole[-1] != y[-1]:
        remedy = ""
        if weights and len(weights) == 2 and weights[0] == y[-1]:
            remedy = f". Put their rows last, such as {_moved_last('weights', given)}"
        raise LinAlgError(
            f"weights of shape {weights} do not broadcast against y of shape {y} "
            f"({name} has shape {a}){remedy}"
        )
    return whole[:-1]


def warn_of_columns(a: Shape, y: Shape, weights: Shape | None, name: str, given: Given) -> None:
    """For shapes that match, but in which a column surely stands for a vector."""
    if name == "x" and a == y and y[1:] == (1,) and y[0] > 1:
        warn(
            f"x and y both have shape {y}, which makes {y[0]} fits of one point each. For one fit, "
            f"pass vectors, such as {_squeezed('x', given)}, {_squeezed('y', given)}"
        )
    m = y[-1]
    # Beside a batch of m systems, such a column is one weight for each.
    if m > 1 and weights == (m, 1) and (_responses_batch(a, y, name) or ())[-1:] != (m,):
        warn(
            f"weights of shape {weights} make {m} fits, each with one weight for all its rows. "
            f"For one weight to each row, pass a vector, such as {_squeezed('weights', given)}"
        )


def is_diagonal(array: Array) -> bool:
    """Whether it is a diagonal matrix, or a stack of them, of order two or more and not all 0."""
    if array.ndim < 2 or not 1 < array.shape[-1] == array.shape[-2] or array[..., 0, 1].any():
        return False
    return bool(0 < np.count_nonzero(array.diagonal(0, -2, -1)) == np.count_nonzero(array))


def warn_of_diagonal_weights(weights: Array) -> None:
    if is_diagonal(weights):
        warn(
            f"weights of shape {weights.shape} are a diagonal matrix, which makes "
            f"{weights.shape[-1]} fits of one row each. For one weight to each row, pass the "
            "diagonal, such as np.diagonal(weights, axis1=-2, axis2=-1)"
        )
