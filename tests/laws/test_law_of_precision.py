"""The answer does not depend on the precision, beyond ten times what LAPACK loses in it.

The problem is rounded to single precision first, so both answers are to the very same data.
"""

import numpy as np
import pytest
import scipy.linalg
from support import DTYPES, is_single, widen
from support.curves import peak
from support.laws import norm, require_within
from support.laws.agreement import assert_agree, distance
from support.laws.methods import draw, each_method
from support.laws.nonlinear import Curves, assert_same_curves, draw_curves
from support.laws.problems import STATIONS, TRACKING, parabola_in_years, raw_years
from support.laws.squares import answer, assert_same_solutions, draw_squares, each_solver
from support.laws.yardstick import measure

SINGLE = [dtype for dtype in DTYPES if is_single(dtype)]
DOUBLE = [dtype for dtype in DTYPES if not is_single(dtype)]


def lapack_loss(rng, dtype, rows, values, coef):
    """How far QR in `dtype` moves the fitted values, with the rows in some order."""
    gels, order = scipy.linalg.get_lapack_funcs("gels", dtype=dtype), rng.permutation(len(rows))
    found = gels(rows[order].astype(dtype), values[order].astype(dtype))[1][: len(coef)]
    return norm(rows @ (found - coef))


def assert_as_good_as_lapack(rng, problem, stick, coef, better):
    judged = stick.judged & (stick.rank == coef.shape[-1]) & (not problem.constrained)
    ours = distance(stick, coef, better)
    # Merely to store the data and the coefficients may cost half of `rounding`, and a loss below
    # √eps standard errors matters to nobody.
    theirs = np.maximum(stick.rounding / 2, np.sqrt(stick.eps) * stick.noise)
    for i in np.flatnonzero(judged & (ours > 10 * theirs)):
        # One order of the rows may be lucky, so take the worst of many.
        system = problem.y.dtype, stick.rows[i], stick.values[i], better[i]
        theirs[i] = max(theirs[i], *(lapack_loss(rng, *system) for _ in range(30)))
    what = "far worse than LAPACK, in standard errors"
    require_within(ours, 10 * theirs, judged, what, problem, stick.noise)


def assert_single_fits_as_double(rng, method, problem):
    wide = problem.astype(widen(problem.y).dtype)
    single, double = method(problem), method(wide)
    yardstick = measure(problem, method).with_slack_of(measure(wide, method))
    assert_agree(method, problem, double, single, yardstick)
    if method.kind == "linear" and method.name != "pinv":  # which is no least-squares solver
        assert_as_good_as_lapack(rng, problem, yardstick, single["coef"], double["coef"])


@pytest.mark.seeds(20)
@each_method()
def test_single_precision_fits_as_double_does(rng, method):
    assert_single_fits_as_double(rng, method, draw(rng, method, SINGLE))


@pytest.mark.seeds(20)
@each_method("fit", "fit_groups", "fit_rolling", "Accumulator", "fit_bounded")
def test_graded_weights_beside_raw_years(rng, method):
    assert_single_fits_as_double(rng, method, draw(rng, method, SINGLE, recipe=TRACKING))


@pytest.mark.seeds(40)
@each_method("fit_robust")
def test_a_robust_scale_beside_raw_years(rng, method):
    recipe = STATIONS._replace(sources=[parabola_in_years] * 3 + [raw_years], rows=[31, 33, 48])
    assert_single_fits_as_double(rng, method, draw(rng, method, SINGLE, recipe=recipe))


@pytest.mark.seeds(15)
@each_method("fit", "fit_poly", "lstsq")
def test_double_precision_fits_as_twice_that_does(rng, method):
    problem = draw(rng, method, DOUBLE).without("refine")
    plain, refined = method(problem), method(problem.given(refine=True))
    yardstick = measure(problem, method)
    assert_agree(method, problem, refined, plain, yardstick)
    assert_as_good_as_lapack(rng, problem, yardstick, plain["coef"], refined["coef"])


@pytest.mark.seeds(50)
@each_solver
def test_single_precision_solves_as_double_does(rng, solver):
    case = draw_squares(rng, solver, SINGLE)
    double = case.astype(widen(case.a).dtype)
    assert_same_solutions(case, answer(solver, double), answer(solver, case))


@pytest.mark.seeds(10)
def test_curves_fit_data_of_either_precision_alike(rng):
    curves = draw_curves(rng)
    single = curves.but(y=curves.y.astype(np.float32)).fit()
    assert_same_curves(curves, curves.fit(), single.coef, single.converged)


@pytest.mark.seeds(3)
def test_a_model_may_return_single_precision(rng):
    x, start = np.linspace(6560, 6566, 64), np.array([2, 6563, 0.5, 1])
    truths = start + rng.uniform(-0.2, 0.2, (8, 4))
    y = peak(x, *truths.T[..., None]) + rng.normal(0, 0.05, (8, 64))
    curves = Curves(peak, x, y, start, {})
    single = curves.but(f=lambda x, *coef: peak(x, *coef).astype(np.float32)).fit()
    assert_same_curves(curves, curves.fit(), single.coef, single.converged)
