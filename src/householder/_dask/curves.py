"""What no block of a lazy curve can see: the axes of its rows, and the whole of its x."""

import math
from typing import Any

import numpy as np

from .._curves.axes import read_row_axes
from .._curves.labels import check_curve_labels
from .._curves.model import count_parameters
from .._curves.problem import UNBOUNDED, as_pair, read_problem, warn_of_slips
from .._curves.quiet import silence
from .._curves.stacked import check_not_stacked, may_be_stacked
from .._inputs.arrays import Array
from .._inputs.options import collected_warnings
from .._inputs.shapes import Shape
from .._inputs.tables import named_columns
from .grid import Axes, Spanning

_BESIDE_Y = ("x", "weights")
_TALLEST_STACK = 64  # of predictors; a block with this many systems can tell for itself


def row_axis_names(axis: Any) -> Axes:
    """The grid's names for the axes that `axis` gives the rows. It never splits the others."""
    count = len(axis) if isinstance(axis, tuple | list) else 1
    return (*(f"rows{place}" for place in range(count - 1)), "rows")


def match_curve(
    given: dict[str, Any], constants: dict[str, Any], operands: dict[str, Spanning]
) -> tuple[Shape, tuple[int, ...]]:
    """Puts the operands' rows last, and says what the in-memory call would of the whole arrays.

    Returns the data's batch shape, and where the rows were.
    """
    row_axes = read_row_axes(operands["y"].array.shape, constants.get("axis", -1))
    count = len(row_axes.axes)
    constants["axis"] = tuple(range(-count, 0)) if count > 1 else -1
    arrays = {name: operand.array for name, operand in operands.items()} | constants
    moved: dict[str, Any] = {"y": row_axes.moved_last(arrays["y"], "y")}
    batch = moved["y"].shape[:-count]
    for name, value in arrays.items():
        if name.partition("[")[0] in _BESIDE_Y and value is not None:
            # Only the shape matters, but the remedy for a table names its columns.
            is_table = name == "x" and named_columns(given["x"])
            shaped = given["x"] if is_table else np.broadcast_to(0.0, np.shape(value))
            batch = row_axes.read_beside_y(shaped, name, batch)[1]
            moved[name] = row_axes.moved_last(
                np.asarray(value) if np.isscalar(value) else value, name
            )
    for name in moved.keys() & operands.keys():
        operands[name] = operands[name]._replace(array=moved[name])
    if count == 1 and (x := moved.get("x", moved.get("x[0]"))) is not None:
        warn_of_slips(x, moved["y"], moved.get("weights"), given)
    labelled = {name: given.get(name) for name in ("y", "p0", "weights", "scale")}
    check_curve_labels(given["f"], given["x"], given.get("bounds"), row_axes.axes, **labelled)
    return batch, row_axes.axes


def own_predictors(operands: dict[str, Spanning]) -> dict[str, int]:
    """Those that differ between the systems of the whole batch, and their first axes' lengths."""
    return {
        name: array.shape[0]
        for name, (array, core) in operands.items()
        if name.partition("[")[0] == "x" and math.prod(array.shape[: -len(core)]) > 1
    }


def check_piece_of_x(arguments: dict[str, Any], length: int) -> None:
    """Refuse a block of stacked predictors, whose first axis has that `length` in the whole x.

    `da.stack` gives each predictor a chunk, in which alone it would pass for one system's x. So
    f is tried on a stack of copies of the block's first row, at its first start.
    """
    x, axis, length = arguments["x"], arguments["axis"], min(length, _TALLEST_STACK)
    if len(x) >= length:
        return
    count = len(row_axis_names(axis))
    row, start = _first(x, count), _first(arguments["p0"], 1)
    lower, upper = (_first(each, 1) for each in as_pair(arguments.get("bounds")) or UNBOUNDED)
    n = count_parameters(arguments["f"], start.shape)
    stack = np.broadcast_to(row, (length, *row.shape))
    y = np.broadcast_to(0.0, arguments["y"].shape[-count:])
    with silence(), collected_warnings(), np.errstate(all="ignore"):
        problem = read_problem(stack, y, start, n, UNBOUNDED, None, "omit", axis)
        if may_be_stacked(problem):
            point = np.broadcast_to(np.clip(start, lower, upper), n)
            check_not_stacked(arguments["f"], problem, point)


def _first(value: Any, core_axes: int) -> Array:
    """The first system's values as doubles, with NaN for what is missing."""
    array = np.asanyarray(value)
    first = array[(*[0] * (array.ndim - core_axes), ...)]
    return np.asarray(np.ma.filled(first.astype(np.float64), np.nan))
