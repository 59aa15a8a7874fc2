"""Completes the factor and the deviation from which a Fit finds the errors of its predictions.

The first pass writes W, for which WWᴴ is the covariance for unit variance, and the null space. The
error at a row a is then deviation * |aW|. A sandwich puts its own factor in place of W.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..._inputs.arrays import Array
from ..._kernels.entry.arguments import Coefficients
from ..first_pass import first_pass
from ..problem import Problem
from ..result import Fit, private_view
from ..second_pass import SANDWICH_POWERS, Wanted, sandwich_of
from .evaluation import Predictor, fill_errors
from .keeping import make_room, outputs_to_keep

_KEPT = tuple(f"_{name}" for name in Predictor._fields)
_SCRATCH_BYTES = 96  # for each entry of a factor
_LEAST_RSS = {code: np.finfo(code).tiny / np.finfo(code).eps for code in "fd"}  # with all digits
_SAME_ERRORS = 1.001  # a coefficient's error that exceeds its factor's by more has been floored
_FLOORED_SANDWICH = 2  # likewise, where the factor has a rounding of its own


def refit_for_predictions(problem: Problem, fit: Fit, wanted: Wanted) -> None:
    """Fill the private arrays that the two passes have left, by a pass of their own.

    That changes no bit of any other result. A sandwich whose errors may have floors is redone too.
    """
    assert fit._deviation is not None
    if wanted.cov in SANDWICH_POWERS and problem.floors is not None:
        fit._deviation[problem.floors[..., :1].any(axis=-1)] = 0
    problem = problem._replace(floors=None, unscaled_errors=False)
    size = _SCRATCH_BYTES * (problem.rows.n + 2) * problem.rows.n
    for piece, out in problem.pieces(private_view(fit), problem.shape, size):
        if (served := np.asarray(out._deviation != 0)).all():
            continue
        arrays = [array for name in _KEPT if (array := getattr(out, name)) is not None]
        before = [array[served] for array in arrays]
        if wanted.cov in SANDWICH_POWERS:
            rank = _fill_sandwich(piece, out, wanted)
        else:
            again = piece.empty_fit(stderr=out.cov is not None)
            first_pass(piece, outputs_to_keep(piece, again, out))
            rank = again.rank
        if out._factor is not None:  # on the border of the rank rule the two passes may disagree
            out._factor[rank != out.rank] = np.nan
        for array, values in zip(arrays, before, strict=True):
            array[served] = values


def _fill_sandwich(problem: Problem, out: Fit, wanted: Wanted) -> Array:
    """Fill `out` in double precision, which has no trouble with leverage. Returns the ranks."""
    assert isinstance(wanted.cov, str) and out._deviation is not None
    if out.rss.dtype == np.float32:
        problem = problem.in_double(problem.rule.for_single_entries())
    own, n = problem.empty_fit(stderr=True, cov=True), problem.rows.n
    make_room(problem, own)
    assert own._factor is not None and own._deviation is not None
    first = outputs_to_keep(problem, own, own)._replace(covariance=None)
    if problem.is_polynomial:  # the sandwich is summed in the units of the caller's coefficients
        first = first._replace(cov_factor=np.empty_like(own.cov))
    first_pass(problem, first)
    _keep_sensitivity(own, own._factor, own.rank < n)
    basic = own._factor[..., n : n + 1, :].real < 0
    usual, sandwich = own._factor.copy(), np.empty_like(own._factor[..., :n, :], order="C")
    coef = own.coef if own._coef is None else own._coef
    request = sandwich_of(wanted.cov, wanted._replace(stderr=False), first, own)
    fits = Coefficients(coef, np.where(basic, usual[..., :n, :], 0), own._axis)
    problem.second_pass(fits, sandwich=request._replace(factor=sandwich))
    np.copyto(own._factor[..., :n, :], sandwich, where=basic)
    # The errors of an exact fit are floors, which go with the usual errors rather than residuals.
    errors = _errors_of_cov(out, wanted)
    floored = np.asarray(_least_ratio(errors, own._factor, own._axis) > _FLOORED_SANDWICH)
    own._deviation[...] = np.where(np.isnan(out.coef).any(axis=-1), np.nan, 1)
    if floored.any():
        own._factor[floored] = usual[floored]
        own._deviation[floored] = _least_ratio(errors, usual, own._axis)[floored]
    if out._coef is not None and own._coef is not None:
        # On the same axis, the predictions keep to the polynomial that `coef` describes.
        np.copyto(own._coef, out._coef, where=np.all(own._axis == out._axis, -1, keepdims=True))
    with np.errstate(all="ignore"):
        for name in _KEPT:
            if (array := getattr(out, name)) is not None:
                array[...] = getattr(own, name)
    return own.rank


def finish_factor(problem: Problem, fit: Fit, wanted: Wanted) -> None:
    """Set the deviations, and mend the null spaces, of a fit whose errors are final."""
    assert fit._deviation is not None
    if wanted.cov is True:
        _find_deviations(problem, fit, wanted)
    elif wanted.cov == "unscaled":
        fit._deviation[...] = np.where(np.isnan(fit.coef[..., :1]).any(axis=-1), np.nan, 1)
    if not np.count_nonzero(short := np.asarray(fit.rank < problem.rows.n)):
        return
    if not (short := short & ~np.isnan(fit._deviation)).any():
        return
    if wanted.cov not in SANDWICH_POWERS:
        assert fit._factor is not None
        _keep_sensitivity(fit, fit._factor, short)
    if problem.rows.is_weighted and problem.rule.rcond < 0 and not problem.is_polynomial:
        _take_unweighted_null_spaces(problem, fit)


def _keep_sensitivity(fit: Fit, factor: Array, chosen: Array) -> None:
    """Keep the W in the factors that have given the chosen fits their null vectors."""
    assert fit._sensitivity is not None
    n, chosen = factor.shape[-1], np.asarray(chosen)[..., None, None]
    np.copyto(fit._sensitivity, factor[..., :n, :], where=chosen)
    np.copyto(fit._sensitivity, 0, where=chosen & ~(factor[..., n : n + 1, :].real < 0))


def _find_deviations(problem: Problem, fit: Fit, wanted: Wanted) -> None:
    """They are √(rss / dof), but where the errors have floors or the rss is out of range."""
    assert fit._deviation is not None and problem.floors is not None
    deviation, marks, least = (
        fit._deviation,
        problem.floors[..., :1],
        _LEAST_RSS[fit.rss.dtype.char],
    )
    with np.errstate(all="ignore"):
        np.divide(fit.rss, fit.nobs - fit.rank, out=deviation)
        np.sqrt(deviation, out=deviation)
    lost = (fit.rss < least) | (deviation == np.inf)
    if not (np.count_nonzero(lost) or np.count_nonzero(marks)):
        return
    free = np.asarray(fit.nobs > fit.rank)
    deviation[~free] = np.nan
    if (doubtful := np.asarray((lost | marks.any(axis=-1)) & free)).any():
        follow_errors(fit, _errors_of_cov(fit, wanted), doubtful, lost)


def follow_errors(fit: Fit, errors: Array, chosen: Array, lost: Array | bool = False) -> None:
    """Raise the chosen deviations to those that `errors` imply, and replace the `lost` ones."""
    assert fit._factor is not None and fit._deviation is not None
    axis = None if fit._axis is None else fit._axis[chosen]
    ratio, own = _least_ratio(errors[chosen], fit._factor[chosen], axis), fit._deviation[chosen]
    with np.errstate(all="ignore"):
        better = np.broadcast_to(lost, chosen.shape)[chosen] | (ratio > _SAME_ERRORS * own)
        fit._deviation[chosen] = np.where(better & (ratio > 0) & (ratio < np.inf), ratio, own)


def _errors_of_cov(fit: Fit, wanted: Wanted) -> Array:
    """The coefficients' errors, of the kind of `cov`. `stderr` has the wider range."""
    if fit.stderr is not None and wanted.stderr == wanted.cov:
        return fit.stderr
    assert fit.cov is not None
    with np.errstate(all="ignore"):
        return np.asarray(np.sqrt(fit.cov.diagonal(0, -2, -1).real))


def _least_ratio(errors: Array, factor: Array, axis: Array | None) -> Array:
    """The least ratio of a coefficient's error to that which the factor gives it; NaN if none.

    Of a polynomial only the last coefficient counts, which does not depend on the center.
    """
    n = factor.shape[-1]
    rows = np.eye(n) if axis is None else np.eye(1, n, n - 1)
    own = np.empty((*factor.shape[:-2], len(rows)))
    fill_errors(own, Predictor(errors, None, factor, np.ones(())), rows)
    with np.errstate(all="ignore"):
        if axis is not None:
            errors, own = errors[..., -1:], own * axis[..., 1:] ** (n - 1)
        return np.asarray(np.fmin.reduce(errors / own, axis=-1, initial=np.nan))


def _take_unweighted_null_spaces(problem: Problem, fit: Fit) -> None:
    """Weights do not change which rows the data determine, but they blur it."""
    n, problem = problem.rows.n, problem._replace(floors=None)
    for piece, out in problem.pieces(
        private_view(fit), problem.shape, _SCRATCH_BYTES * (n + 2) * n
    ):
        assert out._factor is not None
        if not np.any(out.rank < n):
            continue
        plain = piece._replace(rows=piece.unweighted or piece.rows.unweighted())
        again, factor = plain.empty_fit(stderr=True), np.empty_like(out._factor, order="C")
        first_pass(plain, plain.outputs(again, factor))
        taken = np.ones(factor.shape, bool)
        taken[..., :n, :] = factor[..., n : n + 1, :].real >= 0
        chosen = np.asarray((out.rank < n) & (again.rank == out.rank))
        np.copyto(out._factor, factor, where=taken & chosen[..., None, None])
        _keep_sensitivity(out, factor, chosen)


@contextmanager
def scaling_errors(fit: Fit) -> Iterator[None]:
    """Multiply each deviation by whatever the body multiplies that fit's `stderr` by.

    Meanwhile an undetermined coefficient has the error 1, since a fit may have no others.
    """
    if fit._deviation is None:
        yield
        return
    assert fit.stderr is not None
    undetermined = np.isnan(fit.stderr)
    fit.stderr[undetermined] = 1
    before = fit.stderr.copy()
    yield
    with np.errstate(all="ignore"):
        fit._deviation[...] *= np.fmax.reduce(fit.stderr / before, axis=-1, initial=np.nan)
    fit.stderr[undetermined] = np.nan
