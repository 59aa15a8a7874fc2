"""The axes of y that hold a curve's rows: one, or several such as those of an image."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from .._fits.rows import check_not_complex, rows_last, shape_of, values_of
from .._inputs.arrays import Array, Gappy, as_gappy
from .._inputs.options import check_axis
from .._inputs.shapes import Shape, broadcast
from .._inputs.tables import named_columns

_OTHER_LENGTH = (
    "If f turns x into another number of values, as it may with bin edges, let it keep that x "
    "itself, as lambda _, *p: f(x, *p) does, and pass 0 in its place. "
)


class RowAxes(NamedTuple):
    """Where y has its rows. The `core` is y's shape along those `axes`, which count from the end.

    The axes stand in y's order, whatever the order in which they were named.
    """

    y: Shape
    axes: tuple[int, ...]
    core: Shape

    @property
    def are_last(self) -> bool:
        return self.axes[0] == -len(self.axes)

    def moved_last(self, gappy: Gappy, name: str) -> Gappy:
        """A view of y, or of what goes with it, that ends in one axis for each of the rows'."""
        if isinstance(gappy, tuple):
            return self._moved_last(gappy[0], name), self._moved_last(gappy[1], name)
        return self._moved_last(gappy, name)

    def _moved_last(self, array: Array, name: str) -> Array:
        count = len(self.axes)
        if array.ndim < count and array.size == 1:
            return array.reshape((1,) * count)
        if count == 1:
            return values_of(rows_last(array, name, self.y, self.axes[0]))
        if array.ndim == count or (array.ndim > count and self.are_last):
            return array
        if array.ndim == len(self.y):
            return self._moved(array)
        remedy = ""
        if array.shape == (math.prod(self.core),):
            remedy = f". Give it their shape, such as np.reshape({name}, {self.core})"
        elif name.startswith("x[") and array.ndim == 1:
            remedy = ". Make a grid of one vector for each of them, such as np.ix_(*x)"
        raise LinAlgError(
            f"{name} has shape {array.shape} and y has shape {self.y}, with its rows along "
            f"{self._named()}: {name} must then be a number, have {count} axes, which lie along "
            f"those, or have as many axes as y{remedy}"
        )

    def _named(self) -> str:
        places = tuple(len(self.y) + axis for axis in self.axes)
        return f"axes {places}" if places[1:] else f"axis {places[0]}"

    def read_beside_y(self, given: Any, name: str, batch: Shape) -> tuple[Gappy, Shape]:
        """A predictor or the weights with the rows last, and the batch that covers it too."""
        array, gappy = as_gappy(given, name)
        check_not_complex(array, name)
        gappy, count = self.moved_last(gappy, name), len(self.axes)
        shape = shape_of(gappy)
        whole = broadcast(batch, shape[:-count])
        if whole is None or broadcast(self.core, shape[-count:]) != self.core:
            raise LinAlgError(
                f"{name} has shape {array.shape} and y has shape {self.y}, with "
                f"{math.prod(self.core)} rows along {self._named()}, but {name} must broadcast "
                "against y. "
                + _OTHER_LENGTH * (name == "x")
                + "Name another axis of y with axis="
                + (self._unstacking(given, array.shape) if name == "x" else "")
            )
        return gappy, whole

    def _unstacking(self, x: Any, shape: Shape) -> str:
        """The remedy for an x that may hold several predictors, if it has such a shape."""
        if len(shape) <= len(self.core):
            return ""
        if shape[-len(self.core) :] == self.core:
            each = "x"
        elif shape[:1] == self.core:
            each = "np.asanyarray(x).T"
        else:
            return ""
        if columns := named_columns(x):  # a table would yield its names
            each = f"x[name] for name in {[key for key, _ in columns]}"
            each = each if shape[:1] == self.core else f"np.column_stack([{each}])"
        return f"; or pass several predictors as a tuple, such as tuple({each})"

    def empty_like_y(self, batch: Shape) -> tuple[Array, Array]:
        """A result for each row, laid out as y is once broadcast; and its view with rows last."""
        shape = list(batch)
        ndim = len(batch) + len(self.axes)
        for axis, length in zip(self.axes, self.core, strict=True):
            shape.insert(ndim + axis, length)
        result = np.empty(shape)
        return result, self._moved(result)

    def _moved(self, array: Array) -> Array:
        return array if self.are_last else np.moveaxis(array, self.axes, range(-len(self.axes), 0))


def check_axes(axis: Any, ndim: int) -> tuple[int, ...]:
    """The axes of y that `axis` names, counted from the end and in y's order."""
    if not isinstance(axis, tuple | list):
        return (check_axis(axis, ndim),)
    axes = tuple(sorted(check_axis(each, ndim) for each in axis))
    if not axes or len(set(axes)) < len(axes):
        raise ValueError(f"axis must name at least one axis of y, and none twice, not {axis!r}")
    return axes


def read_row_axes(y: Shape, axis: Any) -> RowAxes:
    if not y:
        raise LinAlgError("y must have shape (..., m), but its shape is ()")
    if type(axis) is int and axis == -1:
        return RowAxes(y, (-1,), y[-1:])
    axes = check_axes(axis, len(y))
    return RowAxes(y, axes, tuple(y[each] for each in axes))
