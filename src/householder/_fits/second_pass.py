"""Fits that go over their rows again: for residuals, leverage, sandwich errors or refinement.

The second pass needs a factor of each covariance, so the batch goes through both in blocks.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._inputs.arrays import Array
from .._inputs.options import check_flag
from .._kernels.entry import calls
from .._kernels.entry.arguments import Coefficients, Outputs, Sandwich
from .doubtful import overwrite, portions
from .problem import Problem
from .r2 import find_r2
from .result import Fit
from .rows import Rows
from .stiffness import find_stiff

if TYPE_CHECKING:
    from .._kernels.entry.calls import Report

SANDWICH_POWERS = {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2, "HAC": 0}  # of 1 - leverage
# Narrow fits go in blocks so many times smaller, which stay in the cache from one pass to the next.
_CACHED_SHARE = 16
_NARROW = 16
# Leverage errs by eps times the square root of the weights' ratio: half its digits at 1 / eps.
_STIFF_FOR_LEVERAGE = 1 / float(np.finfo(np.float32).eps)


class Wanted(NamedTuple):
    """What a fit is asked for beyond the arrays that its result has room for."""

    stderr: bool | str = False
    cov: bool | str = False
    refine: bool = False
    lags: int | None = None  # of "HAC", unless they follow from the number of rows

    def sandwiches(self) -> set[str]:
        """The sandwich forms among the kinds of error."""
        return {form for form in SANDWICH_POWERS if form in (self.stderr, self.cov)}


def with_statistics(
    fit: Fit, rows: Rows, workers: int | None, *, residuals: object = False, r2: object = False
) -> Fit:
    """Add those fields, if asked, to a linear fit that was found by other means."""
    if residuals is r2 is False:
        return fit
    problem = Problem(rows, workers)
    found, view = rows.empty_if_asked(residuals, "residuals", rows.dtype)
    if found is not None:
        problem.second_pass(Coefficients(fit.coef), view)
        fit = replace(fit, residuals=found)
    if not check_flag(r2, "r2"):
        return fit
    found = find_r2(problem, fit, residuals=lambda some, index: some.residuals_of(fit.coef[index]))
    return replace(fit, r2=found)


def fit_twice(problem: Problem, out: Fit, wanted: Wanted) -> "Report":
    """Fill `out`, whose arrays for each row have the rows last."""
    report = _both_passes(problem, out, wanted)
    if (out.leverage is not None or wanted.sandwiches()) and out.rss.dtype == np.float32:
        _repeat_in_double(problem, out, wanted._replace(refine=False))
    return report


def _repeat_in_double(problem: Problem, out: Fit, wanted: Wanted) -> None:
    """Redo the leverage and sandwiches that single precision cannot find.

    Those are of stiff weights, or have a leverage that it cannot tell from 1.
    """
    rows, forms = problem.rows, wanted.sandwiches()
    names = [name for name in ("stderr", "cov") if getattr(wanted, name) in forms]
    each = tuple(range(len(rows.batch), out.rss.ndim))
    stiff = find_stiff(rows, _STIFF_FOR_LEVERAGE)
    doubtful = np.broadcast_to(False if stiff is None else stiff, rows.batch)
    for name in names:
        if SANDWICH_POWERS[getattr(wanted, name)] and (lost := np.isnan(getattr(out, name))).any():
            lost = lost.reshape(*out.rss.shape, -1).all(axis=-1)
            doubtful = doubtful | (lost & (out.dof > 0) & ~np.isnan(out.rss)).any(axis=each)
    doubtful = np.asarray(doubtful)
    for portion, index in portions(problem, doubtful):
        portion = portion.in_double(portion.rule.for_single_entries())
        fit = portion.empty_fit(stderr=out.stderr is not None, cov=out.cov is not None)
        if out.leverage is not None:  # the rows of other groups keep what they have
            with np.errstate(invalid="ignore"):  # which may be any bits, if not yet written
                fit = replace(fit, leverage=out.leverage[index].astype(np.float64, order="C"))
        _both_passes(portion, fit, wanted)
        chosen = np.reshape(doubtful[index], portion.rows.batch + (1,) * len(each))
        same = np.asarray(chosen & (fit.rank == out.rank[index]))
        for name in names:
            overwrite(getattr(out, name), index, getattr(fit, name), same)
        if out.leverage is not None and fit.leverage is not None:
            same = same if problem.groups is None else np.asarray(same.all(axis=-1))
            overwrite(out.leverage, index, fit.leverage, same)


def _both_passes(problem: Problem, out: Fit, wanted: Wanted) -> "Report":
    """Fit the rows and go over them again, by the shortest way that gives all the results."""
    residuals, leverage = out.residuals, out.leverage
    per_row = residuals is not None or leverage is not None
    if problem.is_rolling:
        report = problem.first_pass(problem.outputs(out, point_variances=leverage))
        if per_row:
            problem.second_pass(Coefficients(out.coef), residuals, leverage)
        return report
    if per_row and problem.is_plain and not any(wanted):
        at_once = calls.fit_keeping_rows(
            problem.rows, problem.rule, problem.outputs(out), problem.workers, residuals, leverage
        )
        if at_once is not None:
            return at_once
    n = problem.rows.n
    if leverage is not None or wanted.sandwiches() or wanted.refine:
        size = (n + 1) ** 2 * (_CACHED_SHARE if n <= _NARROW else 1)
    elif residuals is None:
        return problem.first_pass(problem.outputs(out))
    elif problem.is_polynomial:
        size = n + 4
    else:
        return _fit_block(problem, out, wanted, {})
    pieces = problem.pieces(out, problem.matrices(), size * problem.rows.dtype.itemsize)
    scratch: dict[str, Array] = {}
    return functools.reduce(_joined, (_fit_block(*piece, wanted, scratch) for piece in pieces))


def _joined(first: Any, second: Any) -> Any:
    """One Report of all that either found."""
    return {finding: first[finding] | second[finding] for finding in first}


def _fit_block(problem: Problem, out: Fit, wanted: Wanted, scratch: dict[str, Array]) -> "Report":
    """Take one block through both passes.

    `scratch` keeps the arrays of the first and largest block, since fresh pages are slow.
    """
    n, forms, polynomial = problem.rows.n, wanted.sandwiches(), problem.is_polynomial
    hat, matrices = out.leverage is not None or bool(forms), problem.matrices()

    def empty_factors(name: str, needed: bool) -> Array | None:
        if not needed:
            return None
        size = math.prod(matrices) * n * n
        if name not in scratch:
            scratch[name] = np.empty(size, problem.rows.dtype)
        return scratch[name][:size].reshape(*matrices, n, n)

    cov_factor = empty_factors("own", wanted.refine or bool(forms) or (hat and not polynomial))
    fits, centred = Coefficients(out.coef, cov_factor), None
    if polynomial and (hat or out.residuals is not None):
        # Its coefficients may cancel, but not those on the axis that it was fitted on.
        axis = np.empty((*problem.shape, 2))
        fits = centred = Coefficients(np.empty_like(out.coef), empty_factors("centred", hat), axis)
    first = problem.outputs(out, cov_factor, centred)
    if forms:  # the first pass gives the usual errors, and the second the sandwiches
        usual = np.empty(out.coef.shape, out.rss.dtype) if out.stderr is None else out.stderr
        first = first._replace(errors=usual, covariance=None if wanted.cov in forms else out.cov)
    report = problem.first_pass(first)
    if wanted.refine:
        _refine(problem, first)
    # The usual errors give a sandwich its units, so the form that overwrites them comes last.
    in_order = sorted(forms, key=lambda form: form == wanted.stderr)
    sandwiches = [_sandwich(form, wanted, first, out) for form in in_order]
    diagnose(problem, fits, out.residuals, out.leverage, sandwiches)
    return report


def _sandwich(form: str, wanted: Wanted, first: Outputs, out: Fit) -> Sandwich:
    """The request for one form, after a pass into `first`. It marks doubtful fits in the floors."""
    assert first.errors is not None
    if form == "HAC":
        raise NotImplementedError("the kernels lack 'HAC'")
    polynomial, floors = first.centred is not None, first.error_floors
    return Sandwich(
        SANDWICH_POWERS[form], form == "HC1", first.errors, out.nobs, out.rank,
        errors=out.stderr if form == wanted.stderr else None,
        covariance=out.cov if form == wanted.cov else None,
        callers_cov_factor=first.cov_factor if polynomial else None,
        doubtful=None if polynomial or floors is None else floors[..., :1],
    )  # fmt: skip


def diagnose(
    problem: Problem,
    fits: Coefficients,
    residuals: Array | None,
    leverage: Array | None,
    sandwiches: Sequence[Sandwich] = (),
) -> None:
    """Fill those results of finished fits, in as few passes over the rows as can be.

    Series that share one covariance factor also share the work on their leverage.
    """
    if leverage is not None:
        assert fits.cov_factor is not None
        if math.prod(fits.cov_factor.shape[:-2]) < math.prod(problem.shape):
            _share_leverage(problem, fits.x, fits.cov_factor, leverage)
            leverage = None
    for sandwich in sandwiches:
        problem.second_pass(fits, residuals, leverage, sandwich)
        residuals = leverage = None
    if leverage is not None:
        problem.second_pass(fits, residuals, leverage)
    elif residuals is not None:
        problem.second_pass(Coefficients(fits.x, None, fits.axis), residuals)


def _share_leverage(problem: Problem, coef: Array, cov_factor: Array, leverage: Array) -> None:
    """Give the series of one design the same leverage, unless their fit has failed."""
    rows, shape = problem.rows, cov_factor.shape[:-2]
    designs = problem.with_rows(b=np.broadcast_to(np.zeros((), rows.dtype), rows.m), batch=shape)
    found = np.empty_like(leverage[tuple(map(slice, shape))])
    designs.second_pass(Coefficients(np.zeros(rows.n, rows.dtype), cov_factor), leverage=found)
    leverage[...] = found
    if (failed := np.isnan(coef[..., :1])).any():
        lost = Coefficients(np.full(rows.n, np.nan, rows.dtype), cov_factor)
        designs.second_pass(lost, leverage=found)
        np.copyto(leverage, found, where=failed)


def _refine(problem: Problem, out: Outputs) -> None:
    """Refine the results of a first pass. The errors that go with the rss follow it."""
    assert out.cov_factor is not None
    rows, epsilon = problem.rows.in_double(), float(np.finfo(problem.rows.dtype).eps)
    out = out._replace(
        errors=None if out.unscaled_errors else out.errors,
        covariance=None if out.unscaled_covariance else out.covariance,
        cov_factor=out.cov_factor.astype(rows.dtype, copy=False),
    )
    calls.refine(rows, out, problem.workers, problem.ridge, problem.center, epsilon)
