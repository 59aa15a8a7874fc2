"""The observations of a fit, checked: a design or abscissae, responses and weights."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, SupportsIndex, TypeAlias

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from .._inputs.alignment import BARE, Labels, check_labels, labels_of
from .._inputs.arrays import Array, DType, Gappy, as_array, as_gappy, working_type
from .._inputs.options import check_axis, check_choice, check_flag
from .._inputs.shapes import (
    Given,
    Shape,
    broadcast,
    match_responses,
    warn_of_columns,
    warn_of_diagonal_weights,
)

NanPolicy: TypeAlias = Literal["propagate", "omit", "raise"]


class Rows(NamedTuple):
    """Checked observations, as views with the rows last.

    `columns` counts those of b, or is None for one response. `axis` is where y had its rows,
    counted from the end. `labels` are those of the arguments as they were given.
    """

    a: Gappy
    b: Gappy
    weights: Gappy | None
    nan_policy: NanPolicy
    dtype: DType
    batch: Shape
    m: int
    n: int
    columns: int | None = None
    axis: int = -1
    labels: Labels = ()

    @property
    def is_weighted(self) -> bool:
        """Whether there are weights that are more than flags of the rows to use."""
        return self.weights is not None and values_of(self.weights).dtype.kind != "b"

    def in_double(self) -> "Rows":
        """The same arrays, for the double-precision kernels."""
        return self._replace(dtype=np.promote_types(self.dtype, np.float64))

    def empty_if_asked(
        self, flag: object, name: str, dtype: DType
    ) -> tuple[Array, Array] | tuple[None, None]:
        """Check the keyword that asks for a result for each row, and make room for that."""
        return self.empty_like_y(dtype) if check_flag(flag, name) else (None, None)

    def empty_like_y(self, dtype: DType) -> tuple[Array, Array]:
        """A result for each row, laid out as y is once broadcast; and its view with rows last."""
        place = len(self.batch) + 1 + self.axis
        result = np.empty((*self.batch[:place], self.m, *self.batch[place:]), dtype)
        return result, result if self.axis == -1 else np.moveaxis(result, self.axis, -1)

    def unweighted(self) -> "Rows":
        """The same rows with 1 for every positive weight."""
        weights = self.weights
        if isinstance(weights, tuple):
            return self._replace(weights=(np.asarray(weights[0] > 0), weights[1]))
        return self if weights is None else self._replace(weights=np.asarray(weights > 0))

    def positive_weights(self) -> Array:
        """A weight for each row, with 0 for those that are missing, not finite or not positive."""
        assert self.weights is not None
        values = values_of(self.weights)
        values = np.asarray(values[tuple(slice(None if step else 1) for step in values.strides)])
        if values.dtype.kind != "f" or values.itemsize < 4:
            values = values.astype(np.float64)
        if isinstance(self.weights, tuple):
            values = np.where(self.weights[1], 0, values)
        if not 0 <= values.min(initial=0) <= values.max(initial=0) < np.inf:
            values = np.where((values > 0) & (values < np.inf), values, 0)
        return np.broadcast_to(values, (*values.shape[:-1], self.m))

    def only(self, chosen: slice | Array) -> "Rows":
        """The chosen rows of a design's fit: views for a slice, and copies for an index."""

        def cut(gappy: Gappy, axis: int) -> Gappy:
            return each_part(gappy, lambda array: _chosen_along(array, chosen, axis, self.m))

        weights = None if self.weights is None else cut(self.weights, -1)
        m = len(range(self.m)[chosen] if isinstance(chosen, slice) else chosen)
        return self._replace(a=cut(self.a, -2), b=cut(self.b, -1), weights=weights, m=m)

    def widened(self, name: str, batch: Shape) -> "Rows":
        """The same rows, in a batch that also covers the batch axes of another argument."""
        whole = broadcast(self.batch, batch)
        if whole is None:
            raise LinAlgError(
                f"the batch axes of {name}, {batch}, do not broadcast against those of the fits, "
                f"{self.batch}"
            )
        return self._replace(batch=whole)


def check_rows(
    a: Any,
    y: ArrayLike,
    weights: ArrayLike | None,
    nan_policy: NanPolicy,
    degree: int | None = None,
    axis: SupportsIndex = -1,
    groups: Any = None,
    elapsed: Array | None = None,
    **others: Any,
) -> Rows:
    """The rows as a user gave them, with warnings for what is legal but surely a slip.

    Only the labels are looked at of `groups`, of `others` such as `ridge`, and of `a` too if
    `elapsed` stands in for its dates.
    """
    rows = read_rows(a if elapsed is None else elapsed, y, weights, nan_policy, degree, axis)
    name = "a" if degree is None else "x"
    # Only a matrix of weights, or series of one row, can be such a slip.
    if rows.m == 1 or (rows.weights is not None and len(shape_of(rows.weights)) > 1):
        given: Given = {name: a, "y": y, "weights": weights}
        warn_of_shapes(shape_of(rows.a), shape_of(rows.b), rows.weights, name, given)
    if BARE.issuperset(map(type, (a, y, weights, groups, *others.values()))):
        return rows
    labels = labels_of({name: a, "y": y, "weights": weights, "groups": groups, **others}, rows.axis)
    check_labels(labels)
    return rows._replace(labels=labels)


def values_of(gappy: Gappy) -> Array:
    """The array without the flags of its missing entries."""
    return gappy[0] if isinstance(gappy, tuple) else gappy


def each_part(gappy: Gappy, change: Callable[[Array], Array]) -> Gappy:
    """The values and any flags of missing entries, both changed alike."""
    return (change(gappy[0]), change(gappy[1])) if isinstance(gappy, tuple) else change(gappy)


def _chosen_along(array: Array, chosen: slice | Array, axis: int, m: int) -> Array:
    """Some of m rows. Nothing is copied along an axis on which the array repeats."""
    if array.ndim < -axis or array.shape[axis] != m:
        return array
    index: Any = (slice(None),) * (array.ndim + axis) + (chosen,)
    if isinstance(chosen, slice):
        return np.asarray(array[index])
    own = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    shape = list(array.shape)
    shape[axis] = len(chosen)
    if own.shape[axis] > 1:  # `take` keeps C order, but would first copy all of any other array
        own = own.take(chosen, axis) if own.flags.c_contiguous else own[index]
    return np.broadcast_to(own, shape)


def shape_of(gappy: Gappy) -> Shape:
    return (gappy[0] if isinstance(gappy, tuple) else gappy).shape


def warn_of_shapes(a: Shape, y: Shape, weights: Gappy | None, name: str, given: Given) -> None:
    """Warn of shapes that match, but where a column or a diagonal matrix stands for a vector."""
    values = weights[0] if isinstance(weights, tuple) else weights
    warn_of_columns(a, y, None if values is None else values.shape, name, given)
    if isinstance(values, np.ndarray) and values.ndim > 1:
        warn_of_diagonal_weights(values)


def rows_last(gappy: Gappy, name: str, y: Shape, axis: int) -> Gappy:
    """A view of y, or of what goes with it. `y` is the shape as given; `axis` is negative."""
    shape = shape_of(gappy)
    if axis == -1 or len(shape) <= 1:
        return gappy
    if len(shape) != len(y):
        raise LinAlgError(
            f"{name} has shape {shape} and y has shape {y}, with its rows along axis "
            f"{len(y) + axis}: {name} must then be 1-D, along the rows, or have as many axes as y"
        )
    if isinstance(gappy, tuple):
        return np.moveaxis(gappy[0], axis, -1), np.moveaxis(gappy[1], axis, -1)
    return np.moveaxis(gappy, axis, -1)


def _match_along(shapes: dict[str, Shape], a: Gappy, b: Gappy, w: Gappy | None, axis: int) -> Shape:
    """The batch shape of views with their rows last. The error names the `shapes` as given."""
    name = next(iter(shapes))
    try:
        weights = None if w is None else shape_of(w)
        return match_responses(shape_of(a), shape_of(b), weights, name, {})
    except LinAlgError:
        y = shapes["y"]
        form = f"{y[axis]} entries along the rows" if name == "x" else f"shape (..., {y[axis]}, n)"
        raise LinAlgError(
            ", ".join(f"{key} has shape {shape}" for key, shape in shapes.items())
            + f", but the rows of y lie along axis {len(y) + axis}: {name} must have {form}, and "
            f"all must broadcast against the other axes of y, {shape_of(b)[:-1]}"
        ) from None


def read_rows(
    a: ArrayLike,
    y: ArrayLike,
    weights: ArrayLike | None,
    nan_policy: NanPolicy,
    degree: int | None = None,
    axis: SupportsIndex = -1,
) -> Rows:
    """Convert the arguments and match their shapes. With a degree, `a` holds abscissae."""
    check_choice(nan_policy, "nan_policy", ("propagate", "omit", "raise"))
    name = "a" if degree is None else "x"
    given: Given = {name: a, "y": y, "weights": weights}
    (a, gappy_a), (y, gappy_y) = as_gappy(a, name), as_gappy(y, "y")
    gappy_weights = weight_shape = None
    if weights is not None:
        weights, gappy_weights = as_gappy(weights, "weights")
        weight_shape = check_not_complex(weights, "weights").shape
    if type(axis) is not int or axis != -1:
        axis = check_axis(axis, y.ndim)
    if axis == -1:
        batch = match_responses(a.shape, y.shape, weight_shape, name, given)
    else:
        shapes = {name: a.shape, "y": y.shape}
        gappy_y = rows_last(gappy_y, "y", y.shape, axis)
        if degree is not None:
            gappy_a = rows_last(gappy_a, "x", y.shape, axis)
        if gappy_weights is not None:
            shapes["weights"] = shape_of(gappy_weights)
            gappy_weights = rows_last(gappy_weights, "weights", y.shape, axis)
        batch = _match_along(shapes, gappy_a, gappy_y, gappy_weights, axis)
    if degree is None:
        dtype, n = working_type(a.dtype, y.dtype), a.shape[-1]
    else:
        check_not_complex(a, "x")
        dtype, n = working_type(y.dtype, y.dtype), degree + 1
    m = y.shape[axis]
    return Rows(gappy_a, gappy_y, gappy_weights, nan_policy, dtype, batch, m, n, None, axis)


def check_per_column(value: ArrayLike, name: str, n: int) -> Array:
    """Real numbers that broadcast against the coefficients, in their own type and shape."""
    array = check_not_complex(as_array(value, name), name)
    if array.shape[-1:] not in ((), (1,), (n,)):
        raise LinAlgError(
            f"{name} has shape {array.shape}, but must broadcast against (..., {n}): pass a "
            f"number, shape ({n},) for one to each column, or shape (..., 1) for one to each system"
        )
    return array


def read_per_column(value: ArrayLike, name: str, n: int) -> Array:
    """What check_per_column gives, as doubles of shape (..., n)."""
    array = check_per_column(value, name, n)
    return np.broadcast_to(array.astype(np.float64, copy=False), (*array.shape[:-1], n))


def check_not_complex(array: Array, name: str) -> Array:
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not {array.dtype}")
    return array
