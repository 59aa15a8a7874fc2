"""What a nonlinear fit reports at its answer: the statistics of a linear fit on the Jacobian."""

from typing import Any, NamedTuple, SupportsFloat

import numpy as np

from .._fits.error_floors import is_scaled
from .._fits.linear import fit
from .._fits.model import AnyErrors
from .._fits.problem import Problem
from .._fits.r2 import find_r2
from .._fits.result import Fit
from .._fits.rows import read_rows
from .._inputs.arrays import Array
from .attempt import Answers, Model
from .problem import Systems, missing_rows
from .search import fitted_values

_EXACT_ROUNDINGS = 32  # of y: a model's own arithmetic, and where a search stops, may leave so many
_EXACT_ZERO = 1e-100  # the norm at which a search stops if y is 0


class Wanted(NamedTuple):
    """The keywords that ask for statistics, checked."""

    rcond: SupportsFloat | None
    stderr: AnyErrors
    cov: AnyErrors
    residuals: bool
    leverage: bool
    r2: bool
    mark_undetermined: bool  # NaN for the parameters that are undetermined
    poisson: bool = False
    lags: int | None = None

    @property
    def jacobian(self) -> bool:
        """Whether any statistic comes from the Jacobian at the answer."""
        return bool(
            self.stderr
            or self.cov
            or self.leverage
            or self.mark_undetermined
            or self.rcond is not None
        )

    @property
    def design(self) -> str | None:
        """What those statistics need: all the "rows" of [J | r], J's "triangle", or None."""
        if self.leverage or {self.stderr, self.cov} - {True, False, "unscaled"}:
            return "rows"
        return "triangle" if self.jacobian else None


def _make_dependence_exact(jacobian: Array, dependence: Array) -> None:
    """Replace each dependent column of the Jacobian by its fit on the independent ones.

    Differences leave it errors that a linear fit would take for information. The terms that those
    errors explain are left out too.
    """
    for j in np.flatnonzero(dependence.any(axis=0)):
        chosen = np.flatnonzero(dependence[:, j])
        basis, column = jacobian[chosen] * (dependence[chosen, None] == 0), jacobian[chosen, :, j]
        terms = fit(basis, column, stderr="unscaled", workers=1)
        noise = np.maximum(dependence[chosen, j] * np.abs(column).max(axis=1), np.sqrt(terms.rss))
        assert terms.stderr is not None
        coef = np.where(np.abs(terms.coef) > 30 * noise[:, None] * terms.stderr, terms.coef, 0)
        jacobian[chosen, :, j] = (basis * coef[:, None]).sum(axis=-1)


def _design_of(systems: Systems, answers: Answers) -> tuple[Array, Array, Array | None]:
    """The linear fit that has the statistics of the answers: its a, its y and the rows it uses."""
    if answers.rows is None:
        assert answers.triangle is not None
        return answers.triangle, np.zeros(answers.coef.shape[1]), None
    used = None if systems.weights is None else systems.weights != 0
    return answers.rows[..., :-1], answers.rows[..., -1], used


def _linear_statistics(
    systems: Systems, answers: Answers, nobs: Array, wanted: Wanted
) -> dict[str, Array]:
    design, response, used = _design_of(systems, answers)
    assert answers.dependence is not None
    _make_dependence_exact(design, answers.dependence)
    # On a bound the linear fit would go further, so its own sum of squares cannot scale the errors.
    common: dict[str, Any] = {
        name: "unscaled" if kind is True else kind
        for name, kind in (("stderr", wanted.stderr), ("cov", wanted.cov))
    }
    common |= {"rcond": wanted.rcond, "lags": wanted.lags, "workers": 1}
    common["undetermined"] = "nan" if wanted.mark_undetermined else "least_norm"
    if answers.robust_weights is None:
        plain = final = fit(design, response, weights=used, leverage=wanted.leverage, **common)
    else:  # the errors ignore the robust weights; the rank and the leverage use them
        plain = fit(design, response, weights=used, **common)
        common |= {"stderr": False, "cov": False, "leverage": wanted.leverage}
        final = fit(design, response, weights=answers.robust_weights, **common)
    fields = {"rank": np.where(answers.rank < 0, -1, final.rank)}
    if answers.deviation is not None and wanted.rcond is None:  # which rests on the search's rank
        fields["rank"] = np.minimum(fields["rank"], answers.rank)
    if final.leverage is not None:
        fields["leverage"] = final.leverage

    dof = np.where(nobs > plain.rank, nobs - plain.rank, np.nan)
    deviation = answers.norm / np.sqrt(dof) if answers.deviation is None else answers.deviation
    deviation, fixed = np.where(dof > 0, deviation, np.nan)[:, None], systems.lower == systems.upper
    if wanted.mark_undetermined:
        free = np.isnan(final.coef) & (final.rank >= 0)[:, None] & ~fixed
        fields["coef"] = np.where(free, np.nan, answers.coef)
    if plain.stderr is not None:
        fields["stderr"] = np.where(
            fixed, 0, plain.stderr * (deviation if wanted.stderr is True else 1)
        )
    if plain.cov is not None:
        factor = deviation[..., None] if wanted.cov is True else 1
        fields["cov"] = np.where(fixed[:, None] | fixed[..., None], 0, plain.cov * factor * factor)
    _floor_errors(systems, answers, fields, wanted)
    return fields


def _floor_errors(
    systems: Systems, answers: Answers, fields: dict[str, Array], wanted: Wanted
) -> None:
    """Raise the errors of exact fits, where all that is left may lie in any one parameter."""
    names = [name for name in ("stderr", "cov") if is_scaled(getattr(wanted, name))]
    if not names:
        return
    y, weights, length = systems.y, systems.weights, answers.norm
    if weights is not None:  # the rounding of a few heavy rows must not hide the others' noise
        typical = np.nanmedian(np.where(weights > 0, weights, np.nan), axis=1, keepdims=True)
        y = np.where(weights > 0, y, 0) * np.sqrt(typical)
    rounding = np.finfo(float).eps * np.sqrt(np.einsum("ij,ij->i", y, y))
    zeros = (rounding == 0) & (length <= _EXACT_ZERO)
    zeros[zeros] = ~y[zeros].any(axis=1)  # the squares of a tiny y are 0 too
    exact = np.flatnonzero(zeros | ((length < _EXACT_ROUNDINGS * rounding) & (rounding < np.inf)))
    if not len(exact):
        return
    # A residual is the data's own unless the rounding of the model's terms explains it.
    design = _design_of(systems, answers)[0]
    terms = np.sqrt(np.square(design[exact] * answers.coef[exact, None]).sum(axis=1)).sum(axis=1)
    explained = 2 * (rounding[exact] + np.finfo(float).eps * terms)
    exact = exact[(length[exact] <= explained) | zeros[exact]]
    # All are fitted, or the number of exact ones would choose the route, and so change bits.
    unit = fit(design, np.zeros(design.shape[1]), stderr="unscaled", workers=1).stderr
    assert unit is not None
    floors = np.nan_to_num(unit[exact] * (length + rounding)[exact, None])
    for name in names:
        errors = fields[name] if name == "stderr" else np.einsum("kii->ki", fields[name])
        errors[exact] = np.maximum(errors[exact], floors if name == "stderr" else floors * floors)


def _find_r2(
    model: Model, systems: Systems, answers: Answers, nobs: Array, *, poisson: bool
) -> Array:
    """r2 from the sum of squares, which under Poisson's likelihood is not `rss`."""

    def residuals() -> Array:
        return np.asarray(systems.y - fitted_values(model, systems, answers.coef))

    rss = answers.rss
    if poisson:
        weights = 1.0 if systems.weights is None else systems.weights
        rss = np.sum(residuals() ** 2 * weights, axis=1, where=np.not_equal(weights, 0))
    rows = read_rows(np.ones((model.m, 1)), systems.y, systems.weights, "propagate")
    found = Fit(answers.coef, rss, answers.rank, nobs)
    return find_r2(Problem(rows, 1), found, residuals=lambda _, chosen: residuals()[chosen])


def result_fields(
    model: Model, systems: Systems, answers: Answers, nobs: Array, wanted: Wanted
) -> dict[str, Array]:
    """The fields of the Fit, with a row for each system."""
    fields = {
        name: getattr(answers, name) for name in ("coef", "rss", "rank", "iterations", "converged")
    }
    optional: dict[str, Array] = {}
    if wanted.jacobian:
        optional = _linear_statistics(systems, answers, nobs, wanted)
        fields["rank"] = optional.pop("rank")
        fields["coef"] = optional.pop("coef", answers.coef)
    if wanted.residuals:
        optional["residuals"] = systems.y - fitted_values(model, systems, answers.coef)
        optional["residuals"][missing_rows(systems.predictors, systems.y)] = np.nan
        if answers.robust_weights is not None:
            optional["robust_weights"] = answers.robust_weights
    if wanted.r2:
        optional["r2"] = _find_r2(model, systems, answers, nobs, poisson=wanted.poisson)
    if answers.scale is not None:
        optional["scale"] = answers.scale
    for values in optional.values():
        values[answers.rank < 0] = np.nan
    return fields | optional
