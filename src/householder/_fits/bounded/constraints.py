"""The bounds and the total of `fit_bounded`, and the call that finds if they can be met."""

from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..._inputs.arrays import Array, DType, as_array
from ..._inputs.shapes import Shape
from ..._inputs.units import without_unit
from ..._kernels.entry import calls
from ..._kernels.entry.arguments import Iterating
from ..._runtime.blocks import Block, part
from ..problem import Problem
from ..result import Fit
from ..rows import Rows, check_not_complex, check_per_column

if TYPE_CHECKING:
    from ..._kernels.entry.calls import Report


class Constraints(NamedTuple):
    lower: Array
    upper: Array
    total: Array | None

    def within(self, block: Block) -> "Constraints":
        total = None if self.total is None else part(self.total, block, 0)
        return Constraints(part(self.lower, block, 1), part(self.upper, block, 1), total)


def check_constraints(
    rows: Rows, lower: ArrayLike, upper: ArrayLike, total: ArrayLike | None
) -> tuple[Rows, Constraints]:
    """Check the constraints, and give the rows any batch axes that those add."""
    bounds, sums = [], None
    for name, given, hint in ("lower", lower, "-np.inf"), ("upper", upper, "np.inf"):
        bound = check_per_column(without_unit(given, name), name, rows.n)
        bound = np.broadcast_to(bound, (*bound.shape[:-1], rows.n))
        if bound.ndim > 1:
            rows = rows.widened(name, bound.shape[:-1])
        elif np.isnan(bound).any():
            raise ValueError(f"{name} must not be NaN or None; for no bound, pass {hint}")
        bounds.append(bound)
    if total is not None:
        sums = check_not_complex(as_array(without_unit(total, "total"), "total"), "total")
        if sums.ndim == 0 and np.isnan(sums):
            raise ValueError("total must not be NaN; for no total, pass None")
        rows = rows.widened("total", sums.shape)
    return rows, Constraints(bounds[0], bounds[1], sums)


def solve_bounded(
    problem: Problem,
    constraints: Constraints,
    span: tuple[int, int],
    max_iter: int,
    fit: Fit,
    cov_factor: Array | None,
) -> "Report":
    """Fit one span of the systems within the constraints, into `fit` and `cov_factor`."""
    iterating = Iterating(span, max_iter, 0.0, fit.converged, fit.iterations)
    return calls.fit_bounded(
        problem.rows, problem.rule, problem.outputs(fit, cov_factor), problem.workers,
        problem.ridge, iterating, constraints,
    )  # fmt: skip


def _first(flags: Array) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(np.argmax(flags), flags.shape))


def _of_system(index: tuple[int, ...]) -> str:
    return f" of system {index}" if index else ""


def refuse_constraints(constraints: Constraints, batch: Shape, dtype: DType) -> NoReturn:
    """Say why nothing meets some system's constraints."""
    lower, upper = np.broadcast_arrays(constraints.lower, constraints.upper)
    if lower.ndim > 1:
        lower, upper = (np.broadcast_to(b, (*batch, b.shape[-1])) for b in (lower, upper))
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        at = _first(crossed)
        raise ValueError(
            f"no number lies between the lower bound {lower[at]} and the upper bound {upper[at]}, "
            f"for coefficient {at[-1]}{_of_system(at[:-1])}"
        )
    if constraints.total is not None:
        with np.errstate(all="ignore"):
            sums = constraints.total, lower.sum(-1, float), upper.sum(-1, float)
            shape = batch if any(np.ndim(value) for value in sums) else ()
            total, least, most = (np.broadcast_to(value, shape) for value in sums)
            excess = np.maximum(least - total, total - most) / np.abs(total)
        excess = np.where(np.isinf(total), np.inf, np.nan_to_num(excess, nan=-np.inf))
        if excess[at := _first(excess)] > 0:
            raise ValueError(
                f"the coefficients{_of_system(at)} cannot add up to total={total[at]}: within "
                f"their bounds, their sum is a finite number from {least[at]} to {most[at]}"
            )
    raise ValueError(f"the bounds or the total ask for coefficients beyond the range of {dtype}")
