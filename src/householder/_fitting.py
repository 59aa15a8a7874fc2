"""What the fitting functions share: their keywords, and the call to the kernels."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, as_array, real_type
from ._fit_result import Fit
from ._kernels.general import run
from ._options import check_rcond, warn
from ._rows import Rows, check_not_complex
from ._shapes import Shape

if TYPE_CHECKING:
    from ._kernels.general import Report


class Model(NamedTuple):
    """The keywords that say what to fit and report, unchecked."""

    ridge: ArrayLike = 0.0
    rcond: float | None = None
    stderr: bool = False
    cov: bool = False


def check_ridge(model: Model, n: int) -> Array | None:
    """One penalty for each column, or None if all are 0."""
    if type(model.ridge) is float and model.ridge == 0:
        return None
    ridge = check_not_complex(as_array(model.ridge, "ridge"), "ridge")
    if ridge.shape not in ((), (n,)):
        raise ValueError(
            f"ridge must be a number or have shape ({n},), one for each column, not {ridge.shape}"
        )
    if not (np.isfinite(ridge) & (ridge >= 0)).all():
        raise ValueError(f"ridge must be finite and not negative, but it is {ridge}")
    if not ridge.any():
        return None
    if model.stderr or model.cov:
        raise ValueError("stderr and cov are not defined under ridge, which biases the fit")
    return np.full(n, ridge, np.float64)


def check_report(report: "Report", rows: Rows) -> None:
    """Raise what the kernels found in the data; looking beforehand would read it twice."""
    if report["negative_weight"]:
        raise ValueError("weights must not be negative")
    if report["omitted"] and rows.nan_policy == "raise":
        raise ValueError(
            "the data hold NaN or missing values, and nan_policy is 'raise'; "
            "nan_policy='omit' leaves those rows out"
        )
    if report["digits_lost"]:
        warn(
            "these coefficients cancel so much that evaluating them loses more than half the "
            "digits of the fitted values; pass center= with a value near the middle of x"
        )


def run_fit(
    rows: Rows, model: Model, workers: int | None, shape: Shape | None = None, **job: Any
) -> Fit:
    """`shape` is that of the fits, if it is not the batch's; `job` goes to the kernels."""
    dtype, n, real = rows.dtype, rows.n, real_type(rows.dtype)
    ridge, rcond = check_ridge(model, n), check_rcond(model.rcond, dtype)
    shape = rows.batch if shape is None else shape
    result = Fit(
        np.empty((*shape, n), dtype),
        np.empty(shape, real),
        np.empty(shape, np.int64),
        np.empty(shape, np.int64),
        np.empty((*shape, n), real) if model.stderr else None,
        np.empty((*shape, n, n), dtype) if model.cov else None,
    )
    job.setdefault("min_rows", 1)
    report = run(
        "fit", dtype, rows.batch, rows.m, n, 1, workers, a=rows.a, b=rows.b, weights=rows.weights,
        omit=rows.nan_policy != "propagate", ridge=ridge, rcond=rcond, x=result.coef,
        rss=result.rss, rank=result.rank, nobs=result.nobs, errors=result.stderr,
        covariance=None if result.cov is None else result.cov.reshape(*shape, n * n), **job,
    )  # fmt: skip
    check_report(report, rows)
    return result
