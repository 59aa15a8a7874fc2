"""Leverage and sandwiches for the few fits that rest on far lighter rows than their heaviest.

Both need aW for each row, which cancels for a heavy row where light rows make W huge. So the design
is changed to L = AT by elimination, in which heavy rows have exact zeros in the directions that
they leave open. L has the same leverage, and T takes its sandwich back to the caller's columns.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._inputs.arrays import Array, Gappy
from ..._inputs.options import warn
from ..doubtful import overwrite, portions
from ..light_rows import LIGHT_RATIO, gram, in_double, rests_on_light_rows
from ..problem import Problem
from ..result import Fit
from ..rows import values_of
from .sandwiches import Wanted

_NEAR = 64  # as NEAR_LEVELS: rounding in rows up to so much larger than the next pivot's is borne
_SPOILS_LEVERAGE = {"f": 2.0**90, "d": 2.0**80}  # ratios that cost it about half its digits
_BLURRED = (
    "some fits rest on rows over 1e9 times lighter than their heaviest, so the rounding of the "
    "heavy rows may have spoilt their leverage and sandwich errors. Raise the least weights, as "
    "with np.maximum(weights, 1e-8 * weights.max()), or pass each design to fit with no ridge or "
    "rcond"
)


def mend_light_fits(
    problem: Problem, out: Fit, wanted: Wanted, fit_again: Callable[[Problem, Any], Fit]
) -> None:
    """Overwrite those results in `out`, whose rows are last, or else warn of them.

    `fit_again` takes a problem and its kind of `cov`.
    """
    forms = wanted.sandwiches()
    if problem.is_rolling or not problem.rows.is_weighted or (out.leverage is None and not forms):
        return
    # A sandwich errs by eps times the ratio of the weights, and leverage by eps² times it.
    light = rests_on_light_rows(problem, LIGHT_RATIO if forms else LIGHT_RATIO**2)
    light = np.asarray(light & ~np.isnan(out.rss))
    if not light.any():
        return
    if (
        problem.each
        or problem.is_polynomial
        or problem.ridge is not None
        or problem.rule.rcond >= 0
    ):
        ratio = _SPOILS_LEVERAGE[out.rss.dtype.char]
        if forms or (light & rests_on_light_rows(problem, ratio)).any():
            warn(_BLURRED)
        return
    for portion, index in portions(problem, light):
        portion, rank = in_double(portion), out.rank[index]
        with np.errstate(all="ignore"):
            design, change = _rebased(portion, rank)
        rebased = Problem(portion.rows._replace(a=design, axis=-1, labels=()), problem.workers)
        for form in sorted(forms) or [""]:
            fit = fit_again(rebased, form or False)
            same = np.asarray(light[index] & (fit.rank == rank))
            with np.errstate(all="ignore"):
                names = [name for name in ("stderr", "cov") if getattr(wanted, name) == form]
                _change_back(fit, change, out, names, index, same)
        if (same != light[index]).any():
            warn(_BLURRED)
        if out.leverage is not None and fit.leverage is not None:
            overwrite(out.leverage, index, fit.leverage, same)


def _change_back(
    fit: Fit, change: Array, out: Fit, names: list[str], index: Any, chosen: Array
) -> None:
    """Write the sandwich that is the `cov` of the fit to L. What is undetermined stays NaN."""
    if fit._factor is None or fit._deviation is None:
        return
    n = change.shape[-1]
    basic = fit._factor[..., n : n + 1, :].real < 0
    factor = np.where(basic, fit._factor[..., :n, :], 0) * fit._deviation[..., None, None]
    factor = np.einsum("...ij,...jk->...ik", change, factor)

    def write(results: Array, values: Array) -> None:
        old = results[index]
        free = np.isnan(old) & (fit.rank < n).reshape(
            chosen.shape + (1,) * (old.ndim - chosen.ndim)
        )
        overwrite(results, index, np.where(free, old, values), chosen)

    if "stderr" in names and out.stderr is not None:
        write(out.stderr, np.hypot.reduce(abs(factor), axis=-1))
    if "cov" in names and out.cov is not None:
        assert out._factor is not None and out._deviation is not None
        write(out.cov, gram(factor))
        own = out._factor[..., :n, :]
        overwrite(own, index, np.where(basic, factor, own[index]), chosen)
        overwrite(out._deviation, index, np.ones(chosen.shape), chosen)


def _is_present(gappy: Gappy) -> Array:
    found = ~np.isnan(values_of(gappy))
    return np.asarray(found & ~gappy[1].astype(bool) if isinstance(gappy, tuple) else found)


def _rebased(problem: Problem, rank: Array) -> tuple[Gappy, Array]:
    """L and T, by complete pivoting. Their columns past the rank are zeros."""
    rows, n = problem.rows, problem.rows.n
    whole = np.asarray(_is_present(rows.a).all(axis=-1))
    roots = np.sqrt(rows.positive_weights().astype(float)) * (whole & _is_present(rows.b))
    roots = np.broadcast_to(roots, (*rows.batch, rows.m))[..., None]
    left = np.where(roots > 0, values_of(rows.a), 0).astype(rows.dtype)
    units = np.ldexp(1.0, -np.frexp(abs(left).max(axis=-2, keepdims=True))[1].clip(-1000))
    left, steps = left * units, (np.eye(n) * units).astype(rows.dtype)
    terms, design, change = abs(left), np.zeros_like(left), np.zeros_like(steps)
    rounding = max((n + 4) * float(np.finfo(float).eps), (n + 1) * problem.rule.entry_rounding / 2)
    for step in range(n):
        sound = abs(left) > rounding * terms
        best = (abs(left) * sound * roots).reshape(*rows.batch, -1).argmax(axis=-1)
        row, column = np.divmod(np.asarray(best)[..., None, None], n)
        far = roots > _NEAR * np.take_along_axis(roots, row, -2)
        left = np.where(far & ~sound.any(axis=-1, keepdims=True), 0, left)
        own, own_terms, own_step = (np.take_along_axis(x, column, -1) for x in (left, terms, steps))
        line, line_terms = (np.take_along_axis(x, row, -2) for x in (left, terms))
        pivot, live = np.take_along_axis(own, row, -2), np.asarray(step < rank)[..., None, None]
        design[..., step : step + 1] = np.where(live, own, 0)
        change[..., step : step + 1] = np.where(live, own_step, 0)
        ratios, shares = line / pivot, abs(own / pivot)
        own_terms = np.maximum(own_terms, shares * np.take_along_axis(line_terms, column, -1))
        terms = np.maximum(terms, np.maximum(own_terms * abs(ratios), shares * line_terms))
        left, steps = left - own * ratios, steps - own_step * ratios
        np.put_along_axis(left, row, 0, -2)
        np.put_along_axis(left, column, 0, -1)
    return np.where(whole[..., None], design, np.nan), change
