"""Fits that go over their rows again: for residuals, leverage, sandwich errors or refinement.

The second pass needs a root of each covariance, so the batch goes through both in blocks.
"""

import contextlib
import functools
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._inputs.arrays import Array
from .._inputs.options import check_flag
from .doubtful import overwrite, portions
from .problem import Problem, values_of
from .r2 import find_r2
from .result import Fit
from .rows import Rows
from .stiffness import SINGLE_ENTRIES

if TYPE_CHECKING:
    from .._kernels.entry.calls import Report

SANDWICH_POWERS = {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2}  # of 1 - leverage
# Narrow fits go in blocks so many times smaller, which stay in the cache from one pass to the next.
_CACHED_SHARE = 16
_NARROW = 16
_MARGIN = {"f": 2.0**-18, "d": 2.0**-36}  # 32 roundings, and 65,536 where a refit is rarer


class Wanted(NamedTuple):
    """Beyond the arrays that the result has room for."""

    stderr: bool | str = False
    cov: bool | str = False
    refine: bool = False

    def sandwiches(self) -> set[str]:
        return {form for form in SANDWICH_POWERS if form in (self.stderr, self.cov)}


def with_statistics(
    fit: Fit, rows: Rows, workers: int | None, *, residuals: object = False, r2: object = False
) -> Fit:
    """Add those fields, if asked, to a linear fit that was found by other means."""
    problem = Problem(rows, workers, {})
    if check_flag(residuals, "residuals"):
        found, view = rows.empty_like_y(rows.dtype)
        problem.second_pass(fit.coef, residuals=view)
        fit = replace(fit, residuals=found)
    if not check_flag(r2, "r2"):
        return fit

    def residuals_of(portion: Problem, index: Any) -> Array:
        values = np.empty((*portion.shape, rows.m), rows.dtype)
        portion.second_pass(fit.coef[index], residuals=values)
        return values

    return replace(fit, r2=find_r2(problem, fit, residuals=residuals_of))


def fit_twice(problem: Problem, out: Fit, wanted: Wanted) -> "Report":
    """Fill `out`, whose arrays for each row have the rows last."""
    report = _both_passes(problem, out, wanted)
    if (out.leverage is not None or wanted.sandwiches()) and out.rss.dtype == np.float32:
        _repeat_in_double(problem, out, wanted._replace(refine=False))
    return report


def _has_stiff_weights(rows: Rows) -> Array | bool:
    """Leverage errs by eps times the root of the weights' ratio: half its digits at 1 / eps."""
    if rows.weights is None or (weights := values_of(rows.weights)).dtype.kind == "b":
        return False
    weights = np.atleast_1d(weights if weights.dtype.kind == "f" else weights.astype(float))
    used = weights > 0
    if isinstance(rows.weights, tuple):
        used &= ~rows.weights[1]
    most = weights.max(axis=-1, where=used, initial=0).astype(float)
    least = weights.min(axis=-1, where=used, initial=np.inf)
    return np.asarray(least < most * np.finfo(np.float32).eps)


def _repeat_in_double(problem: Problem, out: Fit, wanted: Wanted) -> None:
    """For stiff weights, and for a leverage that single precision cannot tell from 1."""
    rows, forms = problem.rows, wanted.sandwiches()
    names = [name for name in ("stderr", "cov") if getattr(wanted, name) in forms]
    each = tuple(range(len(rows.batch), out.rss.ndim))
    doubtful = np.broadcast_to(_has_stiff_weights(rows), rows.batch)
    for name in names:
        if SANDWICH_POWERS[getattr(wanted, name)] and (lost := np.isnan(getattr(out, name))).any():
            lost = lost.reshape(*out.rss.shape, -1).all(axis=-1)
            doubtful = doubtful | (lost & (out.dof > 0) & ~np.isnan(out.rss)).any(axis=each)
    doubtful = np.asarray(doubtful)
    for portion, index in portions(problem._replace(floors=None), doubtful):
        ridge = problem.ridge
        portion = portion._replace(
            rows=portion.rows._replace(dtype=np.promote_types(rows.dtype, np.float64)),
            job=portion.job | SINGLE_ENTRIES,
            ridge=None if ridge is None else np.broadcast_to(ridge, out.coef.shape)[index],
        )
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
            same = np.asarray(same.all(axis=-1)) if problem.is_grouped else same
            overwrite(out.leverage, index, fit.leverage, same)


def _both_passes(problem: Problem, out: Fit, wanted: Wanted) -> "Report":
    if problem.is_rolling:
        report = problem.first_pass(out, point_variance=out.leverage)
        if out.residuals is not None or out.leverage is not None:
            problem.second_pass(
                out.coef, residuals=out.residuals, leverage=out.leverage, variances=out.leverage
            )
        return report
    per_row = out.residuals is not None or out.leverage is not None
    if per_row and problem.is_plain and not any(wanted):
        # One route does it all in one pass, but only the kernels know if the shape suits it.
        with contextlib.suppress(NotImplementedError):
            return problem.first_pass(out, residuals=out.residuals, leverage=out.leverage)
    n = problem.rows.n
    if out.leverage is not None or wanted.sandwiches() or wanted.refine:
        size = (n + 1) ** 2 * (_CACHED_SHARE if n <= _NARROW else 1)
    elif out.residuals is None:
        return problem.first_pass(out)
    elif "center" in problem.job:
        size = n + 4
    else:
        return _fit_block(problem, out, wanted, {})
    pieces = problem.pieces(out, problem.matrices(), size * problem.rows.dtype.itemsize)
    rooms: dict[str, Array] = {}
    return functools.reduce(_joined, (_fit_block(*piece, wanted, rooms) for piece in pieces))


def _joined(first: Any, second: Any) -> Any:
    return {finding: first[finding] | second[finding] for finding in first}


def _fit_block(problem: Problem, out: Fit, wanted: Wanted, rooms: dict[str, Array]) -> "Report":
    """`rooms` keeps scratch from the first and largest block, since fresh pages are slow."""
    dtype, n, sandwiches = problem.rows.dtype, problem.rows.n, wanted.sandwiches()
    hat = out.leverage is not None or bool(sandwiches)
    polynomial, matrices = "center" in problem.job, problem.matrices()

    def empty_root(name: str, needed: bool) -> Array | None:
        if not needed:
            return None
        size = math.prod(matrices) * n * n
        if name not in rooms:
            rooms[name] = np.empty(size, dtype)
        return rooms[name][:size].reshape(*matrices, n, n)

    root = empty_root("root", wanted.refine or bool(sandwiches) or (hat and not polynomial))
    coef, centred = out.coef, None
    known: dict[str, Any] = {"root": root if hat else None}
    if polynomial and (hat or out.residuals is not None):
        # Its coefficients may cancel, but not those on the axis that it was fitted on.
        centred = np.empty_like(coef), empty_root("centred", hat), np.empty((*problem.shape, 2))
        coef, known = centred[0], {"root": centred[1], "axis": centred[2], "callers_root": root}
    usual = out.stderr
    if sandwiches and usual is None:
        usual = np.empty(out.coef.shape, out.rss.dtype)
    plain = replace(out, stderr=usual, cov=None if wanted.cov in sandwiches else out.cov)
    report = problem.first_pass(plain, root=root, centred=centred)
    if root is not None and wanted.refine:
        _refine(problem, plain, root, wanted)

    per_row = {"residuals": out.residuals, "leverage": out.leverage}
    if out.leverage is not None and math.prod(matrices) < math.prod(problem.shape):
        _share_leverage(problem, out.coef, root, out.leverage)
        per_row["leverage"] = None
    marking = bool(sandwiches) and problem.floors is not None and not polynomial
    before = usual.copy() if marking and usual is not None else None
    # The usual errors give the sandwich its units, so the form that overwrites them comes last.
    for form in sorted(sandwiches, key=lambda form: form == wanted.stderr):
        errors = out.stderr if form == wanted.stderr else None
        cov = out.cov if form == wanted.cov else None
        problem.second_pass(
            coef, **known, **per_row, usual_errors=usual, errors=errors, covariance=cov,
            sandwich_power=SANDWICH_POWERS[form],
        )  # fmt: skip
        per_row = {}
        if before is not None:
            _mark_faint_errors(problem, out, before, errors, cov)
        if form == "HC1" or wanted.stderr == "unscaled":  # else the usual errors carry the NaN
            with np.errstate(all="ignore"):
                factor = out.nobs / out.dof if form == "HC1" else 1
                _rescale(errors, cov, np.where(out.dof > 0, factor, np.nan))
    if any(array is not None for array in per_row.values()):
        if per_row["leverage"] is None:
            known["root"] = None
        problem.second_pass(coef, **known, **per_row)
    return report


def _mark_faint_errors(
    problem: Problem, out: Fit, usual: Array, errors: Array | None, cov: Array | None
) -> None:
    """A sandwich error sees only some rows, which may be fitted exactly while others are not.

    The largest t tells how far the terms outweigh the noise, and so what share of a usual error
    their rounding is. Collinear columns make it tell too little, hence the margin.
    """
    assert problem.floors is not None
    with np.errstate(all="ignore"):
        if errors is None:
            assert cov is not None
            errors = np.sqrt(cov.diagonal(0, -2, -1).real)
        shares, ratios = errors / usual, abs(out.coef) / usual
        margin = _MARGIN[usual.dtype.char]
        least = np.fmin.reduce(shares, None, initial=np.inf)
        if not least < margin * np.fmax.reduce(ratios, None, initial=1):
            return
        terms = np.fmax.reduce(ratios, -1, keepdims=True, initial=1)
        problem.floors[(shares < margin * terms).any(axis=-1)] = 1


def _share_leverage(problem: Problem, coef: Array, root: Array | None, leverage: Array) -> None:
    """Series with one design have the same leverage, unless their fit has failed."""
    rows, shape = problem.rows, problem.matrices()
    first = tuple(slice(length) for length in shape)
    blank = np.broadcast_to(np.zeros((), rows.dtype), rows.m)
    one_each = problem._replace(rows=rows._replace(b=blank, batch=shape))
    found = np.empty_like(leverage[first])
    one_each.second_pass(np.zeros(rows.n, rows.dtype), root=root, leverage=found)
    leverage[...] = found
    if (failed := np.isnan(coef[..., :1])).any():
        one_each.second_pass(np.full(rows.n, np.nan, rows.dtype), root=root, leverage=found)
        np.copyto(leverage, found, where=failed)


def _refine(problem: Problem, out: Fit, root: Array, wanted: Wanted) -> None:
    errors = None if wanted.stderr == "unscaled" else out.stderr
    cov = None if wanted.cov == "unscaled" else out.cov
    before = None if errors is None and cov is None else out.rss.copy()
    precision = np.finfo(root.dtype)
    problem.second_pass(
        out.coef, root=root.astype(np.promote_types(root.dtype, np.float64), copy=False),
        ridge=problem.ridge, rss=out.rss, epsilon=float(precision.eps),
    )  # fmt: skip
    if before is not None:
        with np.errstate(all="ignore"):
            in_range = (before >= precision.tiny) & np.isfinite(before) & np.isfinite(out.rss)
            _rescale(errors, cov, np.where(in_range, out.rss / before, 1))


def _rescale(errors: Array | None, cov: Array | None, factor: Array) -> None:
    """Multiply each fit's variances."""
    if errors is not None:
        errors *= np.sqrt(factor)[..., None]
    if cov is not None:
        cov *= factor[..., None, None]
