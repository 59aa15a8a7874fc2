"""What the fitting functions share: their keywords, and the call to the kernels."""

import sys
from dataclasses import replace
from typing import (
    TYPE_CHECKING,
    Any,
    Literal,
    NamedTuple,
    SupportsFloat,
    SupportsIndex,
    TypeAlias,
    cast,
)

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.arrays import Array, real_type
from .._inputs.options import check_count, check_error_flag, check_flag, check_rcond, warn
from .._inputs.shapes import Shape, broadcast
from .._kernels.entry.arguments import DEFAULT_RULE, RankRule
from .error_floors import empty_marks, is_scaled, settle_doubtful
from .first_pass import first_pass
from .light_rows import warn_of_drift
from .predictions.factors import finish_factor, refit_for_predictions
from .predictions.keeping import (
    keep_cancelling,
    keep_returned,
    keep_unblanked,
    make_room,
    outputs_of_polynomials,
    outputs_to_keep,
)
from .predictions.terms import DESIGN, Terms
from .problem import Problem
from .r2 import find_r2
from .result import Fit, with_normal_law
from .rows import Rows, read_per_column
from .second_pass import SANDWICH_POWERS, Wanted, fit_twice, mend_light_fits
from .undetermined import Undetermined, blank_undetermined, wants_nan

if TYPE_CHECKING:
    from .._kernels.entry.calls import Report

Errors: TypeAlias = bool | Literal["unscaled"]
AnyErrors: TypeAlias = Errors | Literal["HC0", "HC1", "HC2", "HC3", "HAC"]

MISSING_UNDER_RAISE = (
    "the data hold NaN or missing values, and nan_policy is 'raise'; "
    "nan_policy='omit' leaves those rows out"
)
_ALL_KINDS = "True, False, 'unscaled', 'HC0' to 'HC3', and 'HAC' for Newey and West's errors"
_MOST_LAGS = 2**31 - 1
_NO_ERRORS = Wanted()
_PLAIN_RULE = RankRule(min_rows=1)  # that of a Model with no `rcond` or `min_rows`
_CANCELLING = (
    "these coefficients cancel so much that evaluating them loses more than half the digits of the "
    "fitted values; "
)
_LOSSES = {  # the keys are those of PrecisionLoss in job.pxd
    1: _CANCELLING + "pass center= with a value near the middle of x, or where its weight lies",
    2: _CANCELLING + "the degree is too high for this precision: lower it, or fit a design of "
    "orthogonal polynomials, such as np.polynomial.chebyshev.chebvander's, with fit",
    4: "some coefficients underflow or overflow, which loses more than half the digits of the "
    "fitted values; rescale x (and center) so that x - center is of order 1",
}


class Model(NamedTuple):
    """The keywords that say what to fit and report, unchecked."""

    ridge: ArrayLike = 0.0
    rcond: SupportsFloat | None = None
    stderr: AnyErrors = False
    cov: AnyErrors = False
    min_rows: SupportsIndex | None = None
    residuals: bool = False
    leverage: bool = False
    r2: bool = False
    refine: bool = False
    undetermined: Undetermined = "least_norm"
    lags: SupportsIndex | None = None
    is_rebased: bool = False  # no keyword: the design is one that `mend_light_fits` has made


def check_errors(flag: object, name: str) -> Errors:
    """The kind of error that `stderr` or `cov` asks for, of a call with no sandwich forms."""
    known = "True, False and 'unscaled'"
    if isinstance(flag, str):
        if flag == "unscaled":
            return "unscaled"
        if flag.upper() in SANDWICH_POWERS:
            raise ValueError(
                f"{name}={flag!r}: only fit, fit_poly, fit_groups and fit_curve have the sandwich "
                f"forms; this call takes {known}"
            )
    return check_error_flag(flag, name, known)


def check_any_errors(flag: object, name: str) -> AnyErrors:
    """The kind of error that `stderr` or `cov` asks for, which may be any sandwich form."""
    if isinstance(flag, str):
        if flag.upper() in SANDWICH_POWERS:
            return cast(AnyErrors, flag.upper())
        if flag == "unscaled":
            return "unscaled"
    return check_error_flag(flag, name, _ALL_KINDS)


def check_lags(model: Model) -> int | None:
    """The keyword `lags` of a model whose kinds of error have been checked."""
    if model.lags is None:
        return None
    if "HAC" not in (model.stderr, model.cov):
        raise ValueError(
            "lags belongs to Newey and West's errors: pass stderr='HAC' or cov='HAC' with it"
        )
    lags = check_count(model.lags, "lags", 0)
    if lags > _MOST_LAGS:
        raise ValueError(f"lags must be at most {_MOST_LAGS:,}, not {lags:,}")
    return lags


def check_min_rows(min_rows: SupportsIndex | None) -> int:
    """The keyword as the kernels take it. A system with no rows has no fit, whatever is asked."""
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


def warn_of_diagonal_ridge(ridge: Array) -> None:
    """Warn of a penalty matrix, which reads as a batch of fits with one penalty each."""
    if ridge.ndim < 2 or not ridge.shape[-2] == ridge.shape[-1] > 1:
        return
    if 0 < np.count_nonzero(ridge.diagonal(0, -2, -1)) == np.count_nonzero(ridge):
        warn(
            f"ridge, of shape {ridge.shape}, is a diagonal matrix, but each of its rows is read as "
            "the penalties of another fit. Pass one penalty for each column, such as "
            "np.diagonal(ridge, 0, -2, -1)"
        )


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


def run_fit(problem: Problem, model: Model, into: Fit | None = None, terms: Terms = DESIGN) -> Fit:
    """Check the model's keywords, and fit the problem under them.

    The problem takes its ridge, `rcond`, `min_rows` and kinds of error from the model. A caller
    that scales the errors itself gives it `floors`, to learn which fits come near to rounding.
    A call for further groups writes its rows' results `into` those of the first. The `terms` of a
    polynomial say how its x was read.
    """
    rows, stderr, cov = problem.rows, model.stderr, model.cov
    if type(stderr) is not bool or type(cov) is not bool:
        has_sandwiches = not problem.is_rolling and problem.counts is None
        check = check_any_errors if has_sandwiches else check_errors
        stderr, cov = check(stderr, "stderr"), check(cov, "cov")
        model = model._replace(stderr=stderr, cov=cov)
    if cov and not stderr and is_scaled(cov):  # predictions need errors where `cov` is out of range
        return replace(run_fit(problem, model._replace(stderr=cov), into, terms), stderr=None)
    lags = None if model.lags is None else check_lags(model)
    ridge = check_ridge(model, rows.n)
    blanking = wants_nan(model.undetermined)
    if ridge is not None:
        if into is None:
            warn_of_diagonal_ridge(ridge)
        rows, ridge = match_ridge(rows, ridge, problem.each)
    rule, floors = _PLAIN_RULE, problem.floors
    if not (model.min_rows is None and model.rcond is None and problem.rule is DEFAULT_RULE):
        min_rows = check_min_rows(model.min_rows)
        rule = RankRule(check_rcond(model.rcond, rows.dtype), min_rows, *problem.rule[2:])
    if (stderr or cov) and (is_scaled(stderr) or is_scaled(cov)):
        floors = empty_marks(rows, rows.batch + problem.each)
    problem = Problem(  # `_replace` would add a tenth to a small call
        rows, problem.workers, problem.unweighted, problem.counts, problem.center, problem.groups,
        problem.windows, ridge, rule, stderr == "unscaled", cov == "unscaled", floors,
    )  # fmt: skip
    result = problem.empty_fit(stderr=bool(stderr), cov=bool(cov))
    vars(result)["_terms"] = (  # without the calls, which would slow a small fit
        terms.with_labels(rows.labels, len(problem.each)) if rows.labels else terms
    )
    if (
        type(stderr) is type(cov) is bool
        and model.residuals is model.leverage is model.r2 is model.refine is False
    ):
        _fit_once(problem, result, Wanted(stderr, cov) if stderr else _NO_ERRORS)
    else:
        result = _fit_fully(problem, model, result, into, lags)
    if rows.weights is not None:
        warn_of_drift(problem)
    if blanking:
        keep_unblanked(result)
        blank_undetermined(problem._replace(floors=None), result)
    keep_returned(result)
    return result


def _fit_once(problem: Problem, result: Fit, wanted: Wanted) -> None:
    """Fill `result`, and what it needs in order to predict, with no second pass over the rows."""
    if wanted.cov:
        make_room(problem, result)
        out = outputs_to_keep(problem, result, result)
    elif problem.center is None:
        out = problem.outputs(result)
    else:
        out = outputs_of_polynomials(problem, result)
    check_report(first_pass(problem, out), problem.rows)
    if wanted.stderr is True or wanted.cov is True:
        settle_doubtful(problem, result, wanted)
    if wanted.cov:
        finish_factor(problem, result, wanted)
    elif out.cancelling is not None:
        keep_cancelling(result, out)


def _fit_twice(problem: Problem, result: Fit, views: dict[str, Any], wanted: Wanted) -> None:
    """The same with a second pass, which also fills the `views` of the results for each row."""
    make_room(problem, result)
    check_report(fit_twice(problem, replace(result, **views), wanted), problem.rows)
    if is_scaled(wanted.stderr) or is_scaled(wanted.cov):
        settle_doubtful(problem, result, wanted)
    if wanted.cov:
        refit_for_predictions(problem, result, wanted)
        finish_factor(problem, result, wanted)


def _mend_light_fits(problem: Problem, out: Fit, wanted: Wanted) -> None:
    def fit_again(rebased: Problem, form: AnyErrors) -> Fit:
        lags, leverage = wanted.lags if form == "HAC" else None, out.leverage is not None
        return run_fit(rebased, Model(cov=form, leverage=leverage, lags=lags, is_rebased=True))

    mend_light_fits(problem, out, wanted, fit_again)


def _fit_fully(
    problem: Problem, model: Model, result: Fit, into: Fit | None, lags: int | None
) -> Fit:
    """Fill `result`, and add the fields that need more than the first pass."""
    rows, r2 = problem.rows, check_flag(model.r2, "r2")
    wanted = Wanted(model.stderr, model.cov, check_flag(model.refine, "refine"), lags)
    arrays: dict[str, Any] = {}
    views: dict[str, Any] = {}
    for name, dtype in (("residuals", rows.dtype), ("leverage", real_type(rows.dtype))):
        if into is not None and (given := getattr(into, name)) is not None:
            arrays[name], views[name] = given, np.moveaxis(given, rows.axis, -1)
        elif into is None and check_flag(getattr(model, name), name):
            arrays[name], views[name] = rows.empty_like_y(dtype)
    if views or wanted.refine or wanted.sandwiches():
        _fit_twice(problem, result, views, wanted)
        if rows.is_weighted and not model.is_rebased:
            _mend_light_fits(problem, replace(result, **views), wanted)
    else:
        _fit_once(problem, result, wanted)
    if r2:
        correct_rss = problem.ridge is None and not wanted.refine
        arrays["r2"] = find_r2(problem._replace(floors=None), result, correct_rss)
    if arrays:
        result = replace(result, **arrays)
    return with_normal_law(result) if model.stderr == "unscaled" else result
