"""The observations of a fit, checked: a design or abscissae, responses and weights."""

from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.alignment import check_order, labelled_axes
from .._inputs.arrays import Array, DType, Gappy, as_gappy, working_type
from .._inputs.options import check_choice
from .._inputs.shapes import Given, Shape, match_responses, warn_of_columns

NanPolicy: TypeAlias = Literal["propagate", "omit", "raise"]


class Rows(NamedTuple):
    """Checked observations. `columns` counts those of b, or is None for one response."""

    a: Gappy
    b: Gappy
    weights: Gappy | None
    nan_policy: NanPolicy
    dtype: DType
    batch: Shape
    m: int
    n: int
    columns: int | None = None


def check_rows(
    a: ArrayLike,
    y: ArrayLike,
    weights: ArrayLike | None,
    nan_policy: NanPolicy,
    degree: int | None = None,
) -> Rows:
    """The rows as a user gave them, with warnings for what is legal but surely a slip."""
    rows = read_rows(a, y, weights, nan_policy, degree)
    name = "a" if degree is None else "x"
    weight_shape = None if rows.weights is None else shape_of(rows.weights)
    warn_of_columns(shape_of(rows.a), shape_of(rows.b), weight_shape, name)
    check_rows_order(a, y, weights, name)
    return rows


def shape_of(gappy: Gappy) -> Shape:
    return (gappy[0] if isinstance(gappy, tuple) else gappy).shape


def check_rows_order(a: Any, y: Any, weights: Any, name: str = "a", groups: Any = None) -> None:
    if type(a) is type(y) is np.ndarray and groups is None:
        return
    check_order(
        labelled_axes(a, name)[: None if name == "x" else -1],
        labelled_axes(y, "y"),
        labelled_axes(weights, "weights"),
        labelled_axes(groups, "groups")[:1],
    )


def read_rows(
    a: ArrayLike,
    y: ArrayLike,
    weights: ArrayLike | None,
    nan_policy: NanPolicy,
    degree: int | None = None,
) -> Rows:
    """With a degree, `a` holds abscissae."""
    check_choice(nan_policy, "nan_policy", ("propagate", "omit", "raise"))
    name = "a" if degree is None else "x"
    given: Given = {name: a, "y": y, "weights": weights}
    (a, gappy_a), (y, gappy_y) = as_gappy(a, name), as_gappy(y, "y")
    gappy_weights = weight_shape = None
    if weights is not None:
        weights, gappy_weights = as_gappy(weights, "weights")
        weight_shape = check_not_complex(weights, "weights").shape
    batch = match_responses(a.shape, y.shape, weight_shape, name, given)
    if degree is None:
        dtype, n = working_type(a.dtype, y.dtype), a.shape[-1]
    else:
        check_not_complex(a, "x")
        dtype, n = working_type(y.dtype, y.dtype), degree + 1
    return Rows(gappy_a, gappy_y, gappy_weights, nan_policy, dtype, batch, y.shape[-1], n)


def check_not_complex(array: Array, name: str) -> Array:
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not {array.dtype}")
    return array
