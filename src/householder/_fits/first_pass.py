"""The first pass over a problem's rows, repeated with more care where weights or ridge need it."""

import math
from collections import Counter
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._inputs.arrays import Array
from .._kernels.entry.arguments import Coefficients, Outputs
from .._runtime.blocks import Block, part
from .light_rows import (
    LIGHT_RATIO,
    ONE_FOLD,
    WIDEST_BASIS,
    in_double,
    mend_errors,
    rests_on_light_rows,
    solve_by_basis,
)
from .problem import Problem
from .result import Fit
from .rows import values_of
from .stiffness import STIFF_RATIO, find_stiff

if TYPE_CHECKING:
    from .._kernels.entry.calls import Report

_BYTES_PER_ENTRY = 16  # of a result in double precision
_FEWEST_SHARING = 8  # series, below which one design is never factored for them all
_LONGEST_SINGLE_WINDOW = 32  # rows


def fitted(problem: Problem, *, stderr: bool = False, cov: bool = False) -> Fit:
    """The results of the first pass, in arrays of their own."""
    fit = problem.empty_fit(stderr=stderr, cov=cov)
    first_pass(problem, problem.outputs(fit))
    return fit


def first_pass(problem: Problem, out: Outputs) -> "Report":
    """Fit the rows. Single precision repeats in double the fits that it cannot be sure of."""
    if _has_long_single_windows(problem):
        return _refit_in_double(problem, np.broadcast_to(True, problem.shape), out)
    report = _solve_under_any_weights(problem, out)
    if problem.ridge is not None and problem.rule.rcond < 0 and problem.rows.dtype.char in "fF":
        # Only the double-precision kernels keep the rank that a faint ridge gives.
        assert out.rank is not None
        if out.rank.min(initial=problem.rows.n) < problem.rows.n:
            _refit_in_double(problem, np.asarray((out.rank > 0) & (out.rank < problem.rows.n)), out)
    return report


def _has_long_single_windows(problem: Problem) -> bool:
    """Whether single precision would show the rounding of a window's many folds of one row each.

    It leans one way on data with a large level, and comes to tens of times that of one QR.
    """
    windows = problem.windows
    if windows is None or problem.rows.dtype.char not in "fF":
        return False
    return problem.decays or windows.firsts is not None or windows.length > _LONGEST_SINGLE_WINDOW


def _solve_under_any_weights(problem: Problem, out: Outputs) -> "Report":
    """Fit the rows, and repeat with more care the fits whose weights are stiff."""
    rows = problem.rows
    if rows.weights is None or problem.counts is not None:
        return _solve_at_full_rank(problem, out)
    single, may_drift = rows.dtype.char in "fF", _may_drown_light_rows(problem)
    if not (single or may_drift):
        return _solve_at_full_rank(problem, out)
    eliminated = np.zeros(problem.shape, bool)
    report = _solve_at_full_rank(problem, out._replace(eliminated=eliminated))
    if single and eliminated.any():
        stiff = find_stiff(rows, STIFF_RATIO, problem.groups, problem.windows)
        if stiff is not None:
            _refit_in_double(problem, np.asarray(stiff & eliminated), out)
    if may_drift and (_has_one_set_of_weights(problem) or eliminated.any()):
        light = rests_on_light_rows(problem, LIGHT_RATIO)
        if (light := np.asarray(light & (eliminated | _has_one_set_of_weights(problem)))).any():
            assert out.rank is not None and out.nobs is not None
            coefficients = Outputs(out.x, None, out.rank.copy(), out.nobs.copy())
            _refit_in_double(problem._replace(by_basis=True), light, coefficients)
    return report


def _has_one_set_of_weights(problem: Problem) -> bool:
    assert problem.rows.weights is not None
    weights = values_of(problem.rows.weights)
    return all(
        n == 1 or not step for n, step in zip(weights.shape[:-1], weights.strides, strict=False)
    )


def _may_drown_light_rows(problem: Problem) -> bool:
    """Whether the rows may be reduced in a way that slowly drifting weights defeat.

    Those are several folds in turn, and the reflections of a shared design.
    """
    rows = problem.rows
    if rows.m <= ONE_FOLD and (
        math.prod(rows.batch) < _FEWEST_SHARING or math.prod(problem.designs()) > 1
    ):
        return False
    is_design = not (problem.each or problem.is_polynomial)
    return is_design and rows.is_weighted and 1 < rows.n <= min(rows.m, WIDEST_BASIS)


def _refit_in_double(problem: Problem, unsure: Array, out: Outputs) -> "Report":
    """Overwrite the `unsure` fits. The blocks, and so the routes, depend on shapes alone."""
    report: Any = Counter()
    n, axes = problem.rows.n, len(problem.shape)
    squares = sum(result is not None for result in (out.covariance, out.cov_factor, out.centred))
    size = _BYTES_PER_ENTRY * (3 * n + 4 + squares * n * n)
    for block, piece in problem.parts(size):
        whole = (*block, slice(None)) if block and problem.is_rolling else block
        if not (chosen := part(unsure, whole, 0)).any():
            continue
        copies: list[tuple[Array, Array]] = []
        found = _solve_at_full_rank(in_double(piece), _zeros_in_double(out, whole, axes, copies))
        for name, flags in found.items():
            report[name] |= flags
        with np.errstate(all="ignore"):  # they may be out of single precision's range
            for view, copy in copies:
                where = chosen.reshape(chosen.shape + (1,) * (view.ndim - axes))
                shared = tuple(axis for axis in range(axes) if view.shape[axis] == 1)
                mask = where.all(shared, keepdims=True)
                np.copyto(view, copy, "same_kind", bool(mask.all()) or mask)  # a mask is slow
    return cast("Report", report)


def _solve_at_full_rank(problem: Problem, out: Outputs) -> "Report":
    """Fit the rows, and judge a short rank again without the weights.

    Weights change neither the rank nor which coefficients it determines, but they blur both.
    """
    report = _solve(problem, out)
    errors = problem.ridge is None and not (out.errors is None and out.covariance is None)
    blurred = _find_blurred(problem) if errors else None
    if not ((report["short_rank"] or blurred is not None) and problem.weights_may_hide_rank):
        return report
    assert out.rank is not None
    rank, free = _judge_without_weights(problem, out, errors)
    if (rank > out.rank).any():
        report = _solve(problem._replace(rule=problem.rule._replace(least_ranks=rank)), out)
    if errors:
        agreed = np.asarray(rank == out.rank)[..., None]
        if not problem.is_polynomial and problem.rows.dtype.char in "dD":
            judged = problem._replace(rule=problem.rule._replace(least_ranks=rank))
            mend_errors(judged, out, agreed & ~free, np.asarray(blurred is not None and blurred))
        free = free & agreed
        if out.errors is not None:
            out.errors[free] *= np.nan
        if out.covariance is not None:
            out.covariance[free[..., None] | free[..., None, :]] *= np.nan
    return report


def _solve(problem: Problem, out: Outputs) -> "Report":
    return solve_by_basis(problem, out) if problem.by_basis else problem.solve(out)


def _find_blurred(problem: Problem) -> Array | None:
    """The windows whose weights are so far apart that W's rounding may show in the errors."""
    if problem.windows is None or problem.rows.dtype.char in "fF":
        return None
    return find_stiff(problem.rows, LIGHT_RATIO**2, None, problem.windows)


def _judge_without_weights(problem: Problem, out: Outputs, errors: bool) -> tuple[Array, Array]:
    """The ranks without the weights and, for `errors`, which coefficients are undetermined.

    A design is judged once for all its complete series. Others matter only at a short rank.
    """
    assert out.rank is not None
    designs = problem.shape if problem.each or problem.counts is not None else problem.designs()
    if designs == problem.shape:
        return _fit_without_weights(problem, errors)[:2]
    design = problem.block(tuple(map(slice, designs))).without_responses()
    rank, free, nobs = _fit_without_weights(design, errors)
    if (complete := np.asarray(out.nobs == nobs)).all():
        return rank, free
    own_rank, own_free = out.rank, np.zeros((), bool)
    if (short := ~complete & (out.rank > 0) & (out.rank < problem.rows.n)).any():
        found, own_free, _ = _fit_without_weights(problem, errors)
        own_rank, own_free = np.where(short, found, own_rank), own_free & short[..., None]
    return np.where(complete, rank, own_rank), np.where(complete[..., None], free, own_free)


def _fit_without_weights(problem: Problem, errors: bool) -> tuple[Array, Array, Array]:
    """Fit without the weights. Return the ranks, what is undetermined if asked, and nobs."""
    plain = problem.without_weights()._replace(
        ridge=None, unscaled_errors=errors, unscaled_covariance=False, floors=None
    )
    if plain.rows.nan_policy == "propagate":
        plain = plain.without_responses()
    fit = plain.empty_fit(stderr=errors)
    plain.solve(plain.outputs(fit))
    return fit.rank, np.isnan(0 if fit.stderr is None else fit.stderr), fit.nobs


def _zeros_in_double(out: Any, block: Block, axes: int, copies: list[tuple[Array, Array]]) -> Any:
    """Outputs like one block of `out`, in double precision. `copies` gains each pair of arrays."""
    if isinstance(out, Outputs | Coefficients):
        return type(out)(*(_zeros_in_double(field, block, axes, copies) for field in out))
    if not isinstance(out, np.ndarray):
        return out
    view = part(out, block, out.ndim - axes)
    wide = np.promote_types(view.dtype, float if view.dtype.kind in "fc" else bool)
    copies.append((view, np.zeros(view.shape, wide)))
    return copies[-1][1]
