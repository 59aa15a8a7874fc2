"""Makes any in-memory call lazy.

The in-memory function first runs on an empty batch. That checks every keyword, and shows the
result's fields, types and core shapes. The same function then runs on each block. So a keyword is
known here only if it can vary along the batch, or if triangles can serve it.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from dask.base import is_dask_collection

from .._curves.problem import as_pair, is_several
from .._fits.model import warn_of_diagonal_ridge
from .._fits.result import LAID_OUT_AS_Y, Fit, arrays_of
from .._fits.rows import read_rows, rows_last, warn_of_shapes
from .._inputs.alignment import (
    CORE_AXES,
    Labels,
    check_labels,
    check_ridge_of_each,
    check_sides_order,
    labelled_axes,
    labels_of,
)
from .._inputs.arrays import Array
from .._inputs.options import Warnings, check_axis, collected_warnings, warn
from .._inputs.shapes import Shape, broadcast, match_responses, match_sides
from .._inputs.spans import read_span
from .._inputs.time_axis import ask_for_unit, elapsed_units
from .._inputs.units import COMPARED_WITH_DATA, without_unit
from .._runtime.threads import check_workers
from . import predictions, tasks
from .curves import match_curve, own_predictors, row_axis_names
from .grid import Grid, Lazy, Spanning
from .operands import Operand, as_lazy_array, as_operand, copy_of_labels, map_to_floats
from .results import LazyFit

_ALWAYS_CUT = ("a", "y", "weights")
_LABELS_OF_ROWS = ("groups", "by")


class Call:
    """A function's arguments: `operands` are cut into blocks, and each block gets `constants`."""

    def __init__(
        self,
        function: Callable[..., Any],
        constants: dict[str, Any],
        operands: dict[str, Spanning],
        slips: Warnings | None = None,
    ) -> None:
        """`slips` are warnings about the whole arguments, which no block is to repeat."""
        # One thread by default, since Dask already runs a task on every core.
        workers = constants.get("workers")
        self.workers = 1 if workers is None else check_workers(workers)
        self.constants, self.operands = {**constants, "workers": self.workers}, operands
        self._function = function
        stand_ins = {
            name: _stand_in(name, operand, constants) for name, operand in operands.items()
        }
        with collected_warnings() as said:
            self.empty_result = function(**tasks.regroup({**self.constants, **stand_ins}))
        self._said = list(dict.fromkeys([*(slips or ()), *said]))
        for message, category in self._said:
            warn(message, category)

    def on_blocks(self, grid: Grid) -> Lazy:
        """Call the function on each block, which has all its rows."""
        names = tuple(self.operands)
        own = own_predictors(self.operands) if "f" in self.constants else {}
        task = partial(tasks.call_block, self._function, self.constants, names, own, self._said)
        return grid.map(self._function.__name__, task)

    def on_triangles(
        self, grid: Grid, reduce: Callable[..., Any], finish: Callable[..., Any]
    ) -> Lazy:
        """Reduce each block of rows to partial QRs, merge those, and finish from the whole."""
        parts = grid.map("partial_qr", partial(reduce, workers=self.workers))
        join, finish = (partial(task, workers=self.workers) for task in (tasks.merge_each, finish))
        return grid.reduce_rows(parts, self._function.__name__, join, finish)


def _stem(name: str) -> str:
    """The argument of which `name`, such as "x[0]", may be a member."""
    return name.partition("[")[0]


def _stand_in(name: str, operand: Spanning, constants: dict[str, Any]) -> Array:
    """Its type and core shape, in no memory."""
    array, core = operand
    if name in _LABELS_OF_ROWS:
        dtype = array.dtype
        spans = (read_span(constants.get(key), key) for key in ("window", "halflife"))
        if name == "by" and dtype.kind == "O" and any(spans):
            dtype = np.dtype("M8[s]")  # only a span tells that the objects are times
        return np.broadcast_to(np.zeros((), dtype), array.shape)
    if name == "p0" and not array.ndim:  # an axis would count the parameters
        return np.ones((), array.dtype)
    shape = (1,) * len(core) + array.shape
    return np.empty((0, *shape[len(shape) - len(core) :]), array.dtype)


def with_sides(
    function: Callable[..., Any], a: Any, b: Any, options: dict[str, Any]
) -> tuple[Call, Shape]:
    """A call on a and b, with `vector` settled for all blocks, and the shape of its batch."""
    left, right = as_operand(a, "a"), as_operand(b, "b")
    batch, vector = match_sides(left.shape, right.shape, options.get("vector"))
    check_sides_order(labelled_axes(a, "a")[:-1], b, vector)
    operands = {
        "a": Spanning(left, CORE_AXES["a"]),
        "b": Spanning(right, ("rows",) if vector else ("rows", "sides")),
    }
    return Call(function, {**options, "vector": vector}, operands), batch


def solution_and_norm(
    grid: Grid, results: Lazy, empty_result: tuple[Any, ...]
) -> tuple[Lazy, Lazy]:
    """The first two members of a tuple such as lstsq's."""
    x, norm = empty_result[:2]
    return (
        grid.field(results, 0, (*grid.batch, x.shape[1], *grid.sides), x.dtype),
        grid.field(results, 1, grid.outer, norm.dtype),
    )


def lazy_fit(
    function: Callable[..., Fit], arguments: dict[str, Any], *, mergeable: bool = False
) -> LazyFit:
    """`mergeable` says that the function is a linear fit, which triangles of its rows can give."""
    if arguments.get("progress"):
        raise ValueError(
            "progress has no meaning in a lazy call, which computes nothing: compute the result "
            "under dask.diagnostics.ProgressBar(), or follow it with distributed.progress"
        )
    constants, operands = _sort_arguments(arguments)
    labels: Labels = ()
    unmoved = {}
    with collected_warnings() as slips:
        if "f" in arguments:
            batch, axes = match_curve(arguments, constants, operands)
        else:
            given = dict(operands)
            batch, axis = _match_rows(arguments, constants, operands)
            unmoved = {
                name: (array, axis)
                for name, (array, _) in given.items()
                if is_dask_collection(array) and array is not operands[name].array
            }
            labels = _warn_of_slips(arguments, constants, operands, len(batch), axis)
            axes = (axis,)
    ridge = operands.get("ridge")
    if "window" in constants and ridge and ridge.array.ndim > len(batch) + 1:  # one to each window
        operands["ridge"] = Spanning(ridge.array, ("rows", "columns"))
    batch = _widened(batch, operands)
    call = Call(
        predictions.fit_poly if "deg" in arguments else function, constants, operands, slips
    )
    empty = arrays_of(call.empty_result)
    mergeable = mergeable and tasks.triangles_suffice(constants, operands)
    policy, weights = constants.get("nan_policy", "propagate"), operands.get("weights")
    grid = Grid(
        batch, operands, whole_rows=not mergeable, results=list(empty.values()), unmoved=unmoved,
        own_triangles=policy == "omit" or (weights is not None and weights.array.ndim > 1),
    )  # fmt: skip
    if grid.splits_rows:
        reduce = partial(tasks.partial_qr_of_responses, policy=policy, r2="r2" in empty)
        finish = partial(tasks.finish_fit, model=tasks.model_of(constants))
        results = call.on_triangles(grid, reduce, finish)
    else:
        results = call.on_blocks(grid)
    fields: dict[str, Any] = {}
    for name, like in empty.items():
        field = grid.field(results, name, (*grid.batch, *like.shape[1:]), like.dtype)
        if name in LAID_OUT_AS_Y:
            field = np.moveaxis(field, range(-len(axes), 0), axes)
        fields[name] = field
    terms = call.empty_result._terms
    if arguments.get("unit") is not None and "unit" not in constants:
        terms = predictions.terms_of_dates(
            arguments["x"], arguments["unit"], arguments.get("center")
        )
    fields["_terms"] = terms.with_labels(labels, "window" in arguments)
    fit: LazyFit = dataclasses.replace(call.empty_result, **fields)
    return fit


def _sort_arguments(arguments: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Spanning]]:
    """The constants and the operands. Those of fit_curve's tuples are named as "x[0]"."""
    constants, operands = {}, {}
    for name, value in _members(arguments).items():
        core, lazy = CORE_AXES.get(_stem(name)), is_dask_collection(value)
        if core == ("rows",) and "f" in arguments:
            core = row_axis_names(arguments.get("axis"))
        if name in _LABELS_OF_ROWS and lazy:
            labels = as_lazy_array(value, name)
            operands[name] = Spanning(labels, ("rows", "keys")[: labels.ndim])
        elif name in _LABELS_OF_ROWS:
            constants[name] = copy_of_labels(value, name)
        elif core is None or name == "bounds":  # bounds that are no pair will be refused
            if lazy:
                raise TypeError(
                    f"{name} cannot be lazy: compute it first, such as {name}.compute()"
                )
            constants[name] = value
        elif _is_left_as_it_is(name, value):
            constants[name] = value
        else:
            array = _read(name, value, "deg" in arguments)
            if lazy or name in _ALWAYS_CUT or array.ndim > len(core):
                operands[name] = Spanning(array, core)
            else:
                constants[name] = array.copy()  # the caller may change it before computing
    # The tasks that make partial QRs take these three by position.
    return constants, {**{k: operands[k] for k in _ALWAYS_CUT if k in operands}, **operands}


def _is_left_as_it_is(name: str, value: Any) -> bool:
    if value is None:
        return name not in ("a", "y")
    return name not in _ALWAYS_CUT and type(value) in (int, float, str)


def _read(name: str, value: Any, is_polynomial: bool) -> Operand:
    """Bare numbers, whatever held them, so that a task needs neither its library nor its file."""
    if _stem(name) in COMPARED_WITH_DATA:
        value = without_unit(value, _stem(name))
    if name != "x" or not is_polynomial:
        return as_operand(value, name, gaps=True)
    if is_dask_collection(value):
        array = as_lazy_array(value, name)
        return array if array.dtype.kind in "mM" else as_operand(value, name)
    try:
        return as_operand(value, name, gaps=True)
    except TypeError:
        ask_for_unit(value)
        raise


def _members(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments, in forms that can be cut."""
    flat = dict(arguments)
    if "deg" in flat and flat.get("unit") is not None:
        lazy = is_dask_collection(flat["x"])
        x = as_lazy_array(flat["x"], "x") if lazy else flat["x"]
        if not lazy or x.dtype.kind == "O":  # NumPy's own dates can be cut
            unit, center = flat.pop("unit"), flat.pop("center", 0.0)
            count = partial(elapsed_units, unit=unit, center=center, axis=flat.get("axis", -1))
            flat["x"] = map_to_floats(count, x) if lazy else count(x)
    if "f" not in flat:
        return flat
    if (pair := as_pair(flat.get("bounds"))) is not None:
        del flat["bounds"]
        flat["bounds[0]"], flat["bounds[1]"] = pair
    if is_several(flat["x"]):
        flat.update({f"x[{i}]": member for i, member in enumerate(flat.pop("x"))})
    return flat


def _match_rows(
    given: dict[str, Any], constants: dict[str, Any], operands: dict[str, Spanning]
) -> tuple[Shape, int]:
    """Puts the operands' rows last. Returns the data's batch shape, and where the rows were."""
    shapes = {name: operand.array.shape for name, operand in operands.items()}
    axis = constants.get("axis", -1)
    if type(axis) is not int or axis != -1:
        axis, constants["axis"] = check_axis(axis, len(shapes["y"])), -1
    for name, (array, core) in operands.items():
        if core == ("rows",):
            operands[name] = Spanning(rows_last(array, name, shapes["y"], axis), core)
    name = "a" if "a" in given else "x"
    design = shapes[name] if name in shapes else np.shape(constants[name])
    y, weights = shapes["y"], shapes.get("weights")
    if axis == -1:
        batch = match_responses(design, y, weights, name, given)
    else:
        degree, blank = None if name == "a" else 0, partial(np.broadcast_to, 0.0)
        blank_weights = None if weights is None else blank(weights)
        batch = read_rows(blank(design), blank(y), blank_weights, "omit", degree, axis).batch
    return batch, axis


def _warn_of_slips(
    given: dict[str, Any],
    constants: dict[str, Any],
    operands: dict[str, Spanning],
    batch_axes: int,
    axis: int,
) -> Labels:
    """Say what the in-memory call would of labels and shapes, and return those labels."""
    arrays = constants | {name: array for name, (array, _) in operands.items()}
    name, ridge = "a" if "a" in given else "x", arrays.get("ridge")
    first = np.shape(arrays[name])
    warn_of_shapes(first, arrays["y"].shape, arrays.get("weights"), name, given)
    if isinstance(ridge, np.ndarray):
        warn_of_diagonal_ridge(ridge)
    labelled = {key: given[key] for key in (*CORE_AXES, *_LABELS_OF_ROWS) if key in given}
    if "window" in given:
        ridge = labelled.pop("ridge", None)
        check_labels(labels := labels_of(labelled, axis))
        check_ridge_of_each(labels, ridge, batch_axes, "rows")
    else:
        check_labels(labels := labels_of(labelled, axis))
    return labels


def _widened(batch: Shape, operands: dict[str, Spanning]) -> Shape:
    """With the batch axes of every operand."""
    for name, (array, core) in operands.items():
        wider = broadcast(batch, array.shape[: max(array.ndim - len(core), 0)])
        if wider is None:
            raise np.linalg.LinAlgError(
                f"{name} has shape {array.shape}, whose batch axes do not broadcast against those "
                f"of the fits, {batch}"
            )
        batch = wider
    return batch
