"""What the fitting functions share: their keywords, and the call to the kernels."""

import sys
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.arrays import Array, real_type
from .._inputs.options import check_count, check_flag, check_rcond, warn
from .._inputs.shapes import Shape, broadcast
from .._kernels.entry import calls
from .result import Fit
from .rows import Rows, read_per_column

if TYPE_CHECKING:
    from .._kernels.entry.calls import Report

Errors: TypeAlias = bool | Literal["unscaled"]

_SANDWICH_FORMS = ("HC0", "HC1", "HC2", "HC3")
MISSING_UNDER_RAISE = (
    "the data hold NaN or missing values, and nan_policy is 'raise'; "
    "nan_policy='omit' leaves those rows out"
)
_CANCELLING = (
    "these coefficients cancel so much that evaluating them loses more than half the digits of the "
    "fitted values; "
)
_LOSSES = {  # the keys are those of Loss in job.pxd
    1: _CANCELLING + "pass center= with a value near the middle of x, or where its weight lies",
    2: _CANCELLING + "the degree is too high for this precision: lower it, or fit a design of "
    "orthogonal polynomials, such as np.polynomial.chebyshev.chebvander's, with fit",
    4: "some coefficients underflow or overflow, which loses more than half the digits of the "
    "fitted values; rescale x (and center) so that x - center is of order 1",
}


class Model(NamedTuple):
    """The keywords that say what to fit and report, unchecked."""

    ridge: ArrayLike = 0.0
    rcond: float | None = None
    stderr: Errors = False
    cov: Errors = False
    min_rows: int | None = None


def check_errors(flag: object, name: str) -> Errors:
    """The kind of error that `stderr` or `cov` asks for."""
    known = "True, False and 'unscaled'"
    if isinstance(flag, str):
        if flag == "unscaled":
            return "unscaled"
        if flag.upper() in _SANDWICH_FORMS:
            raise ValueError(f"{name}={flag!r}: sandwich forms are not available; it takes {known}")
    return check_flag(flag, name, known)


def check_min_rows(min_rows: int | None) -> int:
    """As the kernels take it. A system with no rows has no fit, whatever is asked."""
    if min_rows is None:
        return 1
    return min(max(1, check_count(min_rows, "min_rows", 0)), sys.maxsize)


def check_ridge(model: Model, n: int) -> Array | None:
    """The penalties, of shape (..., n), or None if there are none."""
    if type(model.ridge) is float and model.ridge == 0:
        return None
    ridge = read_per_column(model.ridge, "ridge", n)
    least, most = ridge.min(initial=0), ridge.max(initial=0)
    if not 0 <= least <= most < np.inf:
        raise ValueError(
            f"ridge must be finite and not negative, but it holds {least if least < 0 else most}"
        )
    if most and (model.stderr or model.cov):
        raise ValueError("stderr and cov are not defined under ridge, which biases the fit")
    # Zeros for each system stay, or one system's route would depend on its neighbours' penalties.
    return ridge if most or ridge.ndim > 1 else None


def match_ridge(rows: Rows, ridge: Array, each: Shape = ()) -> tuple[Rows, Array]:
    """The rows, with any batch axes that ridge adds, and ridge as it broadcasts against `coef`.

    Where a series has several fits, a ridge with fewer axes than `coef` is one for each series.
    """
    if ridge.ndim == 1:
        return rows, ridge
    if each and ridge.ndim - 1 <= len(rows.batch):
        ridge = ridge[..., None, :]
    series = ridge.ndim - 1 - len(each)
    if broadcast(each, ridge.shape[series:-1]) != each:
        raise np.linalg.LinAlgError(
            f"ridge, of shape {ridge.shape}, does not broadcast against the coefficients, of shape "
            f"{(*rows.batch, *each, rows.n)}"
        )
    return rows.widened("ridge", ridge.shape[:series]), ridge


def check_report(report: "Report", rows: Rows) -> None:
    """Raise what the kernels found in the data; looking beforehand would read it twice."""
    if report["negative_weight"]:
        raise ValueError("weights must not be negative")
    if report["omitted"] and rows.nan_policy == "raise":
        raise ValueError(MISSING_UNDER_RAISE)
    for loss, message in _LOSSES.items() if report["digits_lost"] else ():
        if report["digits_lost"] & loss:
            warn(message)


def run_fit(rows: Rows, model: Model, workers: int | None, each: Shape = (), **job: Any) -> Fit:
    """`each` is the shape of one series' fits, if it has several; `job` goes to the kernels."""
    dtype, n, real = rows.dtype, rows.n, real_type(rows.dtype)
    if type(model.stderr) is not bool or type(model.cov) is not bool:
        stderr, cov = check_errors(model.stderr, "stderr"), check_errors(model.cov, "cov")
        model = model._replace(stderr=stderr, cov=cov)
        job.update(unscaled_errors=stderr == "unscaled", unscaled_covariance=cov == "unscaled")
    ridge, rcond = check_ridge(model, n), check_rcond(model.rcond, dtype)
    if ridge is not None:
        rows, ridge = match_ridge(rows, ridge, each)
    shape = rows.batch + each
    result = Fit(
        np.empty((*shape, n), dtype),
        np.empty(shape, real),
        np.empty(shape, np.int64),
        np.empty(shape, np.int64),
        np.empty((*shape, n), real) if model.stderr else None,
        np.empty((*shape, n, n), dtype) if model.cov else None,
    )
    job["min_rows"] = check_min_rows(model.min_rows)
    report = calls.least_squares(
        "fit", dtype, rows.batch, rows.m, n, 1, workers, a=rows.a, b=rows.b, weights=rows.weights,
        omit=rows.nan_policy != "propagate", ridge=ridge, rcond=rcond, x=result.coef,
        rss=result.rss, rank=result.rank, nobs=result.nobs, errors=result.stderr,
        covariance=None if result.cov is None else result.cov.reshape(*shape, n * n), **job,
    )  # fmt: skip
    check_report(report, rows)
    return result
