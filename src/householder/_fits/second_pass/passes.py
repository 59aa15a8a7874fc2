"""Takes a batch through the first pass and the second.

The second needs a factor of each covariance, so the batch goes through both in blocks.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._inputs.arrays import Array
from ..._kernels.entry import calls
from ..._kernels.entry.arguments import Coefficients, Outputs
from ..doubtful import overwrite, portions
from ..first_pass import first_pass
from ..problem import Problem
from ..result import LAID_OUT_AS_Y, Fit, arrays_of
from ..stiffness import find_stiff
from .diagnosis import diagnose
from .sandwiches import SANDWICH_POWERS, Wanted, sandwiches_of
from .shared_rows import blocks_of_designs, count_designs, share_rows

if TYPE_CHECKING:
    from ..._kernels.entry.calls import Report

# Narrow fits go in blocks so many times smaller, which stay in the cache from one pass to the next.
_CACHED_SHARE = 16
_NARROW = 16
# Leverage errs by eps times the square root of the weights' ratio: half its digits at 1 / eps.
_STIFF_FOR_LEVERAGE = 1 / float(np.finfo(np.float32).eps)


def fit_twice(problem: Problem, out: Fit, wanted: Wanted) -> "Report":
    """Fill `out`, whose arrays for each row have the rows last.

    If it has room for the factors of `predict`, a fit left without one gets a deviation of 0.
    """
    if out._deviation is not None:
        out._deviation[...] = 0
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
    if out._deviation is not None:
        out._deviation[doubtful] = 0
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
        report = first_pass(problem, problem.outputs(out, point_variances=leverage))
        if per_row:
            problem.second_pass(Coefficients(out.coef), residuals, leverage)
        return report
    if per_row and problem.is_plain and not any(wanted):
        at_once = calls.fit_keeping_rows(
            problem.rows, problem.rule, problem.outputs(out), problem.workers, residuals, leverage
        )
        if at_once is not None:
            return at_once
    hat = leverage is not None or bool(wanted.sandwiches())
    if not (hat or per_row or wanted.refine):
        return first_pass(problem, _first_outputs(problem, out, wanted, None, None)[0])
    # Refinement and `cov` want the first pass's one covariance factor in different forms.
    designs = None if wanted.refine and (wanted.cov or not hat) else count_designs(problem, hat)
    if designs is None:
        return _fit_each(problem, out, wanted)
    pieces = (problem.piece(out, block) for block in blocks_of_designs(designs))
    return functools.reduce(_joined, (_fit_shared(*piece, wanted, hat) for piece in pieces))


def _blocks(problem: Problem, out: Fit, wanted: Wanted) -> Iterable[tuple[Problem, Fit]]:
    """Pieces that are small enough for a covariance factor, or an axis, of each fit."""
    n = problem.rows.n
    if out.leverage is not None or wanted.sandwiches() or wanted.refine:
        size = (n + 1) ** 2 * (_CACHED_SHARE if n <= _NARROW else 1)
    elif problem.is_polynomial:
        size = n + 4
    else:
        return [(problem, out)]
    return problem.pieces(out, problem.matrices(), size * problem.rows.dtype.itemsize)


def _fit_each(problem: Problem, out: Fit, wanted: Wanted) -> "Report":
    """Take the fits through both passes, each with its own covariance factor."""
    scratch: dict[str, Array] = {}
    pieces = _blocks(problem, out, wanted)
    return functools.reduce(_joined, (_fit_block(*piece, wanted, scratch) for piece in pieces))


def _fit_shared(problem: Problem, out: Fit, wanted: Wanted, hat: bool) -> "Report":
    """Take the series of one design through both passes, with the covariance factor of that."""
    if (shared := share_rows(problem, out, hat)) is None:
        return _fit_each(problem, out, wanted)
    reports, n, dtype = [], problem.rows.n, problem.rows.dtype
    own_factors = wanted.refine and problem.matrices() == problem.shape
    size = (2 * n + 4 + own_factors * n * n) * dtype.itemsize
    for piece, fit in problem.pieces(out, problem.shape, size):
        if shared.serves_none(piece.rows):  # the blocks, and so the bits, are those of pending fits
            reports.append(_fit_each(piece, fit, wanted))
            continue
        factor = None if wanted.cov in SANDWICH_POWERS else fit._factor  # that of plain errors
        own, centred = (None, factor) if problem.is_polynomial else (factor, None)
        if wanted.refine:
            own = np.empty((*piece.matrices(), n, n), dtype)
        first, fits = _first_outputs(piece, fit, wanted, own, centred)
        reports.append(first_pass(piece, first))
        if wanted.refine:
            _refine(piece, first)
        pending = shared.finish(piece, fit, fits, sandwiches_of(wanted, first, fit))
        if fit._deviation is not None:
            fit._deviation[...] = np.where(
                pending, 0, np.where(np.isnan(fit.coef[..., 0]), np.nan, 1)
            )
        if pending.any() and hat:
            _fit_pending(piece, fit, wanted, pending)
        elif pending.any():
            diagnose(piece, fits, fit.residuals, None, pending=pending)
    return functools.reduce(_joined, reports)


def _fit_pending(problem: Problem, out: Fit, wanted: Wanted, pending: Array) -> None:
    """Replace all results of the pending fits by those from their own covariance factors.

    Their blocks depend on shapes alone, so no fit's bits depend on which others are pending.
    """
    scratch: dict[str, Array] = {}
    flagged = Fit(out.coef, out.rss, out.rank, pending, leverage=out.leverage)  # to cut them alike
    cuts = zip(_blocks(problem, out, wanted), _blocks(problem, flagged, wanted), strict=True)
    for (piece, fit), (_, flags) in cuts:
        if (chosen := flags.nobs).all():
            _fit_block(piece, fit, wanted, scratch, chosen)
        elif chosen.any():
            _fit_chosen(piece, fit, wanted, scratch, chosen)


def _fit_chosen(
    problem: Problem, out: Fit, wanted: Wanted, scratch: dict[str, Array], chosen: Array
) -> None:
    """Do the work of `_fit_block`, but change only the chosen fits."""
    kept = [array for name, array in arrays_of(out).items() if name not in LAID_OUT_AS_Y]
    kept += [] if problem.floors is None else [problem.floors[..., 0]]
    others = ~chosen
    before = [array[others] for array in kept]
    _fit_block(problem, out, wanted, scratch, chosen)
    for array, values in zip(kept, before, strict=True):
        array[others] = values


def _joined(first: Any, second: Any) -> Any:
    """One Report of all that either found."""
    return {finding: first[finding] | second[finding] for finding in first}


def _fit_block(
    problem: Problem,
    out: Fit,
    wanted: Wanted,
    scratch: dict[str, Array],
    pending: Array | None = None,
) -> "Report":
    """Take one block through the first pass, and its `pending` fits or all through the second.

    `scratch` keeps the arrays of the largest block so far, since fresh pages are slow.
    """
    n, forms, polynomial = problem.rows.n, wanted.sandwiches(), problem.is_polynomial
    hat, matrices = out.leverage is not None or bool(forms), problem.matrices()

    def empty_factors(name: str, needed: bool) -> Array | None:
        if not needed:
            return None
        size = math.prod(matrices) * n * n
        if name not in scratch or scratch[name].size < size:
            scratch[name] = np.empty(size, problem.rows.dtype)
        return scratch[name][:size].reshape(*matrices, n, n)

    cov_factor = empty_factors("own", wanted.refine or bool(forms) or (hat and not polynomial))
    centred_factor = empty_factors("centred", hat and polynomial)
    first, fits = _first_outputs(problem, out, wanted, cov_factor, centred_factor)
    report = first_pass(problem, first)
    if wanted.refine:
        _refine(problem, first)
    diagnose(problem, fits, out.residuals, out.leverage, sandwiches_of(wanted, first, out), pending)
    return report


def _first_outputs(
    problem: Problem, out: Fit, wanted: Wanted, cov_factor: Array | None, centred: Array | None
) -> tuple[Outputs, Coefficients]:
    """What the first pass is to write, and which of that the second reads.

    `centred` is for a polynomial's covariance factor on its own axis.
    """
    fits, forms = Coefficients(out.coef, cov_factor), wanted.sandwiches()
    if out._axis is not None and out._coef is not None:  # they are kept for `predict`
        fits = Coefficients(out._coef, centred, out._axis)
    elif problem.is_polynomial and (forms or not out.leverage is out.residuals is None):
        # Its coefficients may cancel, but not those on the axis that it was fitted on.
        fits = Coefficients(np.empty_like(out.coef), centred, np.empty((*problem.shape, 2)))
    first = problem.outputs(out, cov_factor, None if fits.axis is None else fits)
    if forms:  # the first pass gives the usual errors, and the second the sandwiches
        usual = np.empty(out.coef.shape, out.rss.dtype) if out.stderr is None else out.stderr
        first = first._replace(errors=usual, covariance=None if wanted.cov in forms else out.cov)
    return first, fits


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
