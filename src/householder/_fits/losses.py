"""The keywords of a robust loss, checked."""

from typing import Literal, NamedTuple, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.arrays import Array, as_array
from .._inputs.options import check_choice, check_real
from .._inputs.shapes import Shape
from .._inputs.units import without_unit

LossName: TypeAlias = Literal["huber", "bisquare", "cauchy"]

# In the order of LossKind in iterative/request.pxd. Each is 95% efficient for normal errors.
_TUNING = {"huber": 1.345, "bisquare": 4.685, "cauchy": 2.385}


class Loss(NamedTuple):
    kind: int  # a LossKind
    tuning: float
    scale: Array | None  # float64, and it broadcasts to the batch; None if it is to be estimated


def check_loss(
    loss: LossName, tuning: SupportsFloat | None, scale: ArrayLike | None, batch: Shape
) -> Loss:
    check_choice(loss, "loss", tuple(_TUNING))
    tuning = _TUNING[loss] if tuning is None else check_real(tuning, "tuning")
    if tuning <= 0:
        raise ValueError(f"tuning must be positive, not {tuning}")
    scales = None if scale is None else _check_scale(scale, batch)
    return Loss(list(_TUNING).index(loss), tuning, scales)


def _check_scale(scale: ArrayLike, batch: Shape) -> Array:
    if isinstance(scale, str):
        raise TypeError(f"scale must be None (estimate it) or positive numbers, not {scale!r}")
    values = as_array(without_unit(scale, "scale"), "scale")
    if values.dtype.kind == "c":
        raise TypeError(f"scale must be real, not {values.dtype}")
    sizes = zip(values.shape[::-1], batch[::-1], strict=False)
    if values.ndim > len(batch) or any(size not in (1, length) for size, length in sizes):
        raise np.linalg.LinAlgError(
            f"scale must be a number or one for each system, but its shape {values.shape} does "
            f"not broadcast to the batch's {batch}; for one for each row, pass weights=1/scale**2"
        )
    if values.size and not 0 < values.min() <= values.max() < np.inf:
        raise ValueError("scale must be positive and finite")
    return values.astype(np.float64, copy=False)
