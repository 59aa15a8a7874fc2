"""The answer does not depend on how the same problem is put."""

from functools import partial

import numpy as np
import pytest
from support.laws import choose, norm, require, require_within, squares, times
from support.laws.agreement import assert_agree, distance
from support.laws.methods import METHODS, draw, each_method
from support.laws.nonlinear import assert_same_curves, draw_curves
from support.laws.squares import answer, assert_same_solutions, draw_squares
from support.laws.yardstick import measure
from support.systems import markov_chain

import householder as hh

FIT = METHODS["fit"]
WEIGHTED = [name for name, method in METHODS.items() if method.weighted]


def is_in_time(problem):
    return problem.options.get("stderr") == "HAC"


def only(fields, *names):
    return {name: fields[name] for name in names if name in fields}


@pytest.mark.seeds(15)
@each_method(but=["fit", "fit_robust", "fit_bounded", "nnls"])
def test_every_linear_method_agrees_with_fit(rng, method):
    problem = draw(rng, method)
    plain = problem.but(x=None).without("center").astype(problem.y.dtype)
    yardstick, expected = measure(problem, method), FIT(plain)
    if not method.weighted:  # it has a least norm of its own, and counts no rows
        yardstick = yardstick.with_any_norm()
        del expected["nobs"]
    assert_agree(method, problem, expected, method(problem), yardstick)


@pytest.mark.seeds(10)
@each_method("fit", "fit_groups", "fit_rolling", "Accumulator", "fit_bounded")
def test_weights_are_scaled_rows(rng, method):
    def suits(problem):
        return problem.weights is not None and (problem.used_weights > 0).all()

    problem = draw(rng, method, suits=lambda problem: suits(problem) and not problem.constrained)
    scaled = problem.with_scaled_rows().without("residuals", "r2")
    yardstick = measure(problem, method).with_slack_of(measure(scaled, method))
    assert_agree(method, problem, method(problem), method(scaled), yardstick)


@pytest.mark.seeds(10)
@each_method(*WEIGHTED)
def test_gaps_are_dropped_rows_and_weights_of_zero(rng, method):
    problem = draw(rng, method, suits=lambda p: np.isnan(p.y).any())
    with_gaps = method(problem)
    hidden = problem.but(y=np.nan_to_num(problem.y, nan=-9999), weights=problem.used_weights)
    hidden = hidden.without("nan_policy", "residuals")
    assert_agree(method, problem, with_gaps, method(hidden))

    index = [np.argmax(rng.random(len(problem.y)) * np.isnan(problem.y).any(axis=-1))]
    one = problem.series(index).without("residuals", "leverage")
    if is_in_time(one):  # a gap keeps its place in time, and a dropped row does not
        one = one.without("stderr", "cov")
    dropped = one.rows(one.used_weights[0] > 0).but(count=1)
    if dropped.y.size:
        first = {name: values[index] for name, values in with_gaps.items()}
        assert_agree(method, one, first, method(dropped))


@pytest.mark.seeds(10)
@each_method()
def test_the_order_of_the_rows_is_nothing(rng, method):
    problem = draw(rng, method).without("residuals", "leverage")
    m = problem.y.shape[-1]
    shuffled, backwards = rng.permutation(m), np.arange(m)[::-1]
    other = problem.rows(backwards if is_in_time(problem) else choose(rng, [shuffled, backwards]))
    assert_agree(method, problem, method(problem), method(other))


@pytest.mark.seeds(8)
@each_method("fit", "fit_groups", "fit_rolling", "Accumulator", "fit_bounded")
def test_a_ridge_is_further_rows(rng, method):
    problem = draw(rng, method, suits=lambda problem: "ridge" in problem.options)
    problem = problem.without("min_rows")
    yardstick = measure(problem, method)
    plain = problem.but(a=yardstick.rows, y=yardstick.values, weights=None).without("ridge")
    second = only(method(plain.astype(problem.y.dtype)), "coef", "rank", "converged")
    second["coef"][~yardstick.fitted] = np.nan
    assert_agree(method, problem, method(problem), second, yardstick)


@pytest.mark.seeds(10)
@each_method("fit", "fit_groups", "fit_rolling", "Accumulator")
def test_undetermined_only_hides_coefficients(rng, method):
    problem = draw(rng, method, suits=lambda problem: problem.options.get("stderr") == "unscaled")
    usual, hiding = method(problem), method(problem.given(undetermined="nan"))
    hidden, judged = np.isnan(hiding["coef"]), measure(problem, method).judged
    same = (hidden == np.isnan(usual["stderr"])).all(axis=-1)
    require(same, judged, "those that are hidden are not those without an error", problem)
    hiding["coef"] = np.where(hidden, usual["coef"], hiding["coef"])
    assert_agree(method, problem, usual, hiding)


@pytest.mark.seeds(30)
def test_nnls_is_the_plain_bounded_fit(rng):
    nnls, bounded = METHODS["nnls"], METHODS["fit_bounded"]
    problem = draw(rng, nnls)
    assert_agree(nnls, problem, only(bounded(problem), "coef", "rss"), nnls(problem))


@pytest.mark.seeds(20)
def test_infinite_bounds_are_no_bounds(rng):
    bounded = METHODS["fit_bounded"]
    problem = draw(rng, bounded, suits=lambda problem: measure(problem, FIT).judged.all())
    problem = problem.without("lower", "upper", "total")
    assert_agree(bounded, problem, FIT(problem), bounded(problem.given(lower=-np.inf)))


@pytest.mark.seeds(60)
def test_no_ridge_shortens_the_residual_of_a_bounded_fit(rng):
    """Any point within the bounds is a witness against a false minimum."""
    bounded = METHODS["fit_bounded"]
    problem = draw(rng, bounded).without("ridge")
    stick = measure(problem, bounded)
    lengths = norm(stick.rows, -2)
    plain, ridged = bounded(problem), bounded(problem.given(ridge=stick.eps * lengths**2))
    for fit in (plain, ridged):
        require(np.isfinite(fit["coef"]).all(axis=-1), stick.fitted, "no answer", problem)
    left = [norm(stick.values - times(stick.rows, fit["coef"])) for fit in (plain, ridged)]
    rounding = stick.eps * (norm(stick.values) + (lengths * np.abs(ridged["coef"])).sum(axis=-1))
    what, claimed = "a ridge fits better, relatively", plain["converged"] & stick.fitted
    require_within(left[0] - left[1], 100 * rounding, claimed, what, problem, left[1])


@pytest.mark.seeds(15)
def test_a_robust_fit_with_a_huge_scale_is_least_squares(rng):
    problem = draw(rng, METHODS["fit_robust"], suits=lambda p: measure(p, FIT).judged.any())
    robust = METHODS["fit_robust"](problem.given(loss="huber", scale=1e25))
    plain = FIT(problem.without("loss", "scale"))
    assert_agree(FIT, problem, plain, only(robust, "coef", "rank", "nobs"))


def assert_inverse_is_its_columns(case):
    each = np.repeat(case.a[:, None], case.a.shape[-1], axis=1)
    columns = hh.solve(each, case.b.mT, vector=True, on_singular="nan")
    assert_same_solutions(case, columns.mT, answer(squares.inv, case))


@pytest.mark.seeds(50)
def test_an_inverse_is_its_columns(rng):
    assert_inverse_is_its_columns(draw_squares(rng, squares.inv))


@pytest.mark.seeds(30)
def test_the_inverse_of_a_stiff_markov_generator_is_its_columns(rng):
    """Its columns differ in size by many decades."""
    source = "stiff Markov chains", partial(markov_chain, n=32, decades=4)
    assert_inverse_is_its_columns(draw_squares(rng, squares.inv, [np.float64], source))


@pytest.mark.seeds(60)
def test_the_order_of_equations_and_unknowns_is_nothing(rng):
    case = draw_squares(rng, squares.solve)
    rows, columns = (rng.permutation(case.a.shape[-1]) for _ in "rc")
    other = case.but(a=case.a[:, rows][..., columns], b=case.b[:, rows])
    allowed = squares.tolerance(case) + squares.tolerance(other)
    first, second = answer(squares.solve, case)[:, columns], answer(squares.solve, other)
    assert_same_solutions(case, first, second, allowed[:, None])


@pytest.mark.seeds(40)
def test_a_triangle_is_a_square_matrix(rng):
    case = draw_squares(rng, squares.solve_triangular)
    substituted = answer(squares.solve_triangular, case)
    assert_same_solutions(case, substituted, answer(squares.solve, case))


def assert_a_linear_model_fits_as_a_curve(problem):
    def linear(columns, *coef):
        return sum(c * column for c, column in zip(coef, columns, strict=True))

    options = only(problem.options, "nan_policy") | {"weights": problem.weights}
    columns, start = tuple(np.moveaxis(problem.a, -1, 0)), np.ones(problem.a.shape[-1])
    curve = hh.fit_curve(linear, columns, problem.y, start, **options)
    stick, plain = measure(problem, FIT), hh.fit(problem.a, problem.y, **options)
    judged = stick.judged & (stick.nobs > 2 * stick.rank) & (stick.rank == len(start))
    require(curve.converged, judged, "no convergence", problem)
    moved = distance(stick, curve.coef, plain.coef)
    allowed, what = stick.slack + 1e-2 * stick.noise, "they differ, in standard errors"
    require_within(moved, allowed, judged, what, problem, stick.noise)


def is_plain(problem):
    """It has few columns, and no stiff weights, under which a curve gives no verdict."""
    return not problem.constrained and problem.a.shape[-1] <= 10


@pytest.mark.seeds(20)
def test_a_linear_model_as_a_curve_is_fit(rng):
    problem = draw(rng, METHODS["fit_groups"], [np.float64], suits=is_plain)
    assert_a_linear_model_fits_as_a_curve(problem.without(*problem.options.keys() - {"nan_policy"}))


@pytest.mark.seeds(5)
def test_a_line_on_unix_time_as_a_curve_is_fit(rng):
    problem = draw(rng, METHODS["fit_groups"], [np.float64], lambda p: "unix_time" in p.story)
    assert_a_linear_model_fits_as_a_curve(problem.without(*problem.options.keys() - {"nan_policy"}))


@pytest.mark.seeds(15)
def test_a_curves_gaps_are_weights_of_zero(rng):
    curves = draw_curves(rng)
    weights = np.where(np.isnan(curves.y), 0, curves.options.get("weights", 1))
    hidden = curves.but(y=np.nan_to_num(curves.y, nan=-9999)).given(weights=weights).fit()
    assert_same_curves(curves, curves.fit(), hidden.coef, hidden.converged)
