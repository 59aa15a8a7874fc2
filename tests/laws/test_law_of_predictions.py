"""Predictions say what the fit says, whichever call or route made it."""

import numpy as np
import pytest
from support import widen
from support.laws import norm, require, require_within
from support.laws.methods import draw, each_method
from support.laws.yardstick import ROUNDINGS, measure

import householder as hh
from householder._fits.predictions.terms import Terms

LINEAR = ("fit", "fit_poly", "fit_groups", "fit_rolling", "Accumulator")


def fit_of(method, problem):
    """A Fit of the distinct series."""
    fields = method(problem)
    fields.pop("pvalues", None)
    kind = "polynomial" if method.name == "fit_poly" else "design"
    return hh.Fit(**fields, _terms=Terms(kind, center=float(problem.options.get("center", 0))))


def own_rows(method, problem):
    return problem.x if method.name == "fit_poly" else problem.designs


def with_cov(problem):
    return problem.given(cov=problem.options["stderr"])


def has_errors(*kinds):
    return lambda p: not p.constrained and p.options.get("stderr") in kinds


@pytest.mark.seeds(30)
@each_method(*LINEAR)
def test_the_values_at_a_fits_own_rows_are_its_fitted_values(rng, method):
    problem = draw(rng, method, suits=lambda problem: not problem.constrained)
    stick, root = measure(problem, method), np.sqrt(problem.used_weights)
    values = widen(fit_of(method, problem).predict(own_rows(method, problem)))
    found = np.where(root > 0, root * (widen(problem.y) - values), 0)
    m, basis = root.shape[-1], stick.basis
    least = stick.values - (basis @ (basis.conj().mT @ stick.values[..., None]))[..., 0]
    what = "the fitted values are off, in standard errors"
    require_within(
        norm(found - least[:, :m]), stick.slack, stick.judged, what, problem, stick.noise
    )


@pytest.mark.seeds(30)
@each_method(*LINEAR)
def test_the_errors_at_a_fits_own_rows_give_their_leverage(rng, method):
    problem = draw(rng, method, suits=has_errors("unscaled"))
    stick, root = measure(problem, method), np.sqrt(problem.used_weights)
    errors = fit_of(method, with_cov(problem)).predict(own_rows(method, problem), stderr=True)[1]
    found = np.where(root > 0, root * errors, 0) ** 2
    allowed = np.sqrt(stick.eps) + ROUNDINGS * stick.eps * stick.condition
    judged = stick.judged & (allowed < 0.3)
    require(np.isfinite(found).all(axis=-1), judged, "a row in use has no error", problem)
    apart = np.abs(found - stick.leverage[:, : root.shape[-1]]).max(axis=-1)
    require_within(apart, allowed, judged, "the errors differ from the leverage", problem)


@pytest.mark.seeds(30)
@each_method("fit", "fit_groups", "fit_rolling", "Accumulator", "fit_robust")
@np.errstate(divide="ignore", invalid="ignore")
def test_the_error_of_a_unit_row_is_that_of_its_coefficient(rng, method):
    problem = draw(rng, method, suits=has_errors(True, "unscaled", "HC0", "HC1", "HC3", "HAC"))
    stick, fit = measure(problem, method), fit_of(method, with_cov(problem))
    errors = fit.predict(np.eye(fit.coef.shape[-1], dtype=fit.coef.dtype), stderr=True)[1]
    allowed = np.sqrt(stick.eps) + ROUNDINGS * stick.eps * stick.condition
    allowed = allowed + stick.slack / stick.noise
    if problem.options["stderr"] == "HC3":
        allowed = allowed / np.maximum(1 - stick.leverage.max(axis=-1), 0) ** 2
    judged = stick.judged & (allowed < 0.3)
    same = (np.isnan(errors) == np.isnan(fit.stderr)).all(axis=-1)
    require(same, judged, "other errors are missing", problem)
    size = np.fmax(fit.stderr, stick.errors * stick.noise[:, None])
    size = size if isinstance(problem.options["stderr"], str) else fit.stderr
    apart = np.nan_to_num(np.abs(errors - fit.stderr) / size).max(axis=-1)
    require_within(apart, allowed, judged, "the errors differ, relatively", problem)
