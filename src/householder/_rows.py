"""The observations of a fit, checked: a design or abscissae, responses and weights."""

from typing import Literal, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

from ._arrays import Array, DType, Gappy, as_gappy, working_type
from ._options import check_choice
from ._shapes import Shape, match_responses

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
    """With a degree, `a` holds abscissae."""
    check_choice(nan_policy, "nan_policy", ("propagate", "omit", "raise"))
    name = "a" if degree is None else "x"
    (a, gappy_a), (y, gappy_y) = as_gappy(a, name), as_gappy(y, "y")
    gappy_weights = weight_shape = None
    if weights is not None:
        weights, gappy_weights = as_gappy(weights, "weights")
        weight_shape = check_not_complex(weights, "weights").shape
    batch = match_responses(a.shape, y.shape, weight_shape, name)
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
