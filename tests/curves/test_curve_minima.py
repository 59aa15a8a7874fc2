"""fit_curve finds the minimum from poor starts, and claims it only when it has."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import correct_digits
from support.curves import (
    FAMILIES,
    NIST_MODELS,
    X,
    decay,
    make_batch,
    peak,
    read_certified,
    scipy_fit,
    sum_of_squares,
)

import householder as hh


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.ConvergenceWarning)
        return hh.fit_curve(*arguments, **options)


def gradient_cosines(model, y, coef):
    """Between the residual and each column of the Jacobian, by complex steps."""
    residual = y - model(X, *coef.T[..., None])
    columns = [model(X, *(coef + 1e-30j * e).T[..., None]).imag for e in np.eye(coef.shape[1])]
    lengths = np.linalg.norm(columns, axis=-1) * np.linalg.norm(residual, axis=-1)
    return np.abs((columns * residual).sum(axis=-1) / lengths).T


@pytest.mark.parametrize("name", NIST_MODELS)
def test_nist_from_both_starts(isa, reference_data, name):
    nist = read_certified(reference_data, name)
    fit = hh.fit_curve(NIST_MODELS[name], nist.x, nist.y, nist.starts, stderr=True)
    assert fit.converged.all()
    for coef, stderr in zip(fit.coef, fit.stderr, strict=True):
        assert correct_digits(coef, nist.coef) >= 4
        assert name == "Lanczos1" or correct_digits(stderr, nist.stderr) >= 3  # its residual is 0


@pytest.mark.parametrize("model", FAMILIES)
def test_the_best_minimum_at_least_as_often_as_scipy(model):
    y, starts, truth = make_batch(model, 150, factor=3, noise=0.05)
    best = hh.fit_curve(model, X, y, truth).rss * (1 + 1e-6)
    theirs = np.array([scipy_fit(model, X, *pair)[0] for pair in zip(y, starts, strict=True)])
    fit = quiet_fit(model, X, y, starts)
    assert (fit.rss <= best).sum() >= (sum_of_squares(model, X, y, theirs) <= best).sum()
    assert_allclose(fit.rss, sum_of_squares(model, X, y, fit.coef), rtol=1e-7)
    sound = fit.converged & (fit.rank == truth.shape[1])
    assert gradient_cosines(model, y[sound], fit.coef[sound]).max() < 2e-4


@pytest.mark.parametrize("model", FAMILIES)
def test_good_starts_end_where_the_gradient_vanishes(isa, model):
    y, starts, _ = make_batch(model, 200)
    fit = hh.fit_curve(model, X, y, starts)
    assert fit.converged.all()
    assert fit.iterations.max() < 12
    assert gradient_cosines(model, y, fit.coef).max() < 1e-5


@pytest.mark.parametrize("y_unit", [1e-200, 1e-12, 1e15, 1e200])
@pytest.mark.parametrize("x_unit", [1e-9, 1e12])
def test_units_do_not_matter(x_unit, y_unit):
    y, starts, _ = make_batch(peak, 10)
    units = np.array([y_unit, x_unit, x_unit, y_unit])
    fit = hh.fit_curve(peak, X * x_unit, y * y_unit, starts * units)
    assert fit.converged.all()
    assert_allclose(fit.coef / units, hh.fit_curve(peak, X, y, starts).coef, rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("start", [0, 1e-20, 1])
def test_starts_that_say_nothing_of_the_size(start, unit):
    y, _, truth = make_batch(decay, 10)
    fit = hh.fit_curve(decay, X, y * unit, [start, 2, start])
    assert fit.converged.all()
    assert_allclose(fit.coef / [unit, 1, unit], hh.fit_curve(decay, X, y, truth).coef, rtol=1e-5)


@pytest.mark.parametrize("shift", [[0, 1.7e9, 0, 0], [0, 0, 0, 1e6]], ids=["timestamps", "base"])
def test_a_parameter_far_from_zero(shift):
    y, starts, _ = make_batch(peak, 10)
    fit = hh.fit_curve(peak, X + shift[1], y + shift[3], starts + shift, stderr=True)
    expected = hh.fit_curve(peak, X, y, starts, stderr=True)
    assert fit.converged.all()
    assert (np.abs(fit.coef - shift - expected.coef) < 0.01 * expected.stderr).all()
    assert_allclose(fit.stderr, expected.stderr, rtol=1e-3)


def test_answers_equal_to_zero(isa):
    fit = hh.fit_curve(peak, X - 5, peak(X - 5, 2, 0, 1, 0), [1, 0.5, 2, 0.3], stderr="unscaled")
    assert fit.converged
    assert fit.rank == 4
    assert_allclose(fit.coef, [2, 0, 1, 0], atol=1e-12)


@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize("model", [peak, decay])
def test_a_flat_series(isa, model, level):
    fit = hh.fit_curve(model, X, np.full(32, level), make_batch(model, 5)[1])
    assert fit.converged.all()
    assert_allclose(model(X, *fit.coef.T[..., None]), level, atol=1e-12)


def test_a_singular_jacobian(isa):
    def redundant(x, a, b, tau, base, unused):
        return decay(x, a * b, tau, base)

    y, starts, _ = make_batch(decay, 20)
    expected = hh.fit_curve(decay, X, y, starts, stderr=True)
    fit = hh.fit_curve(redundant, X, y, [1.5, 2, 2, 0.5, 7], stderr=True)
    assert fit.converged.all()
    assert_array_equal(fit.rank, 3)
    assert_array_equal(hh.fit_curve(redundant, X, y, [1.5, 2, 2, 0.5, 7]).rank, 3)
    assert_array_equal(fit.coef[:, 4], 7)
    assert_allclose(fit.rss, expected.rss, rtol=1e-9)
    assert np.isnan(fit.stderr[:, [0, 1, 4]]).all()
    assert_allclose(fit.stderr[:, 2:4], expected.stderr[:, 1:], rtol=1e-4)


def test_fewer_rows_than_parameters():
    fit = hh.fit_curve(peak, [4, 5], [2, 3], [1, 5.2, 1, 1], stderr=True)
    assert fit.converged
    assert fit.rank == 2
    assert fit.rss < 1e-25
    assert np.isnan(fit.stderr).all()


@pytest.mark.parametrize("rate", [-3, 0.01, 5])
def test_a_model_that_overflows_on_the_way(rate):
    fit = hh.fit_curve(lambda x, a, k: a * np.exp(k * x), 5 * X, 2 * np.exp(X / 2), [1, rate / 5])
    assert fit.converged
    assert_allclose(fit.coef, [2, 0.1], rtol=1e-9)


def test_a_model_that_is_not_finite_on_one_side_of_its_start():
    fit = hh.fit_curve(lambda x, a, b: a + np.sqrt(1 - b) * x, X, 1 + X / 2, [3, 1])
    assert fit.converged
    assert_allclose(fit.coef, [1, 0.75], rtol=1e-9)


def test_a_minimum_at_which_a_column_vanishes():
    fit = hh.fit_curve(lambda x, a, b: a + b**2 * x, X, 5 - X, [1, 1])
    assert fit.converged
    assert_allclose(fit.coef, [0, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("model", "truth", "start"),
    [
        (lambda x, a, k: a * np.exp(-k * x) + (k - 1) * np.sin(x), [3, 0.6], [2, 1]),
        (lambda x, b, k: b * np.exp((1 - k) * x / 9) + np.sin(k * x), [3, 1.1], [2, 1]),
        (lambda x, a, k, b: np.exp(-k * x) / a - b, [0.5, 0.6, 2], [1, 1, 1]),
    ],
)
def test_terms_that_only_seem_linear_at_the_start(rng, model, truth, start):
    y = model(X, *truth) + rng.normal(0, 0.02, (20, 32))
    fit = hh.fit_curve(model, X, y, start)
    assert fit.converged.all()
    assert gradient_cosines(model, y, fit.coef).max() < 1e-5


def test_a_last_step_takes_no_differences():
    def counted(x, *coef):
        points.append(len(np.atleast_1d(coef[0])))
        return peak(x, *coef)

    points = []
    y, starts, _ = make_batch(peak, 200)
    fit = hh.fit_curve(counted, X, y, starts, evaluate="blocks")
    checks = 2 * len(y)  # the answers, in two groupings
    assert sum(points) - checks < 5 * (fit.iterations + 1).sum() - 2 * len(y)


def test_short_steps_are_not_convergence():
    y = 2 * X + np.sin(3 * X)
    with pytest.warns(hh.ConvergenceWarning):  # its difference is wrong wherever it is looked at
        rough = hh.fit_curve(
            lambda x, a: a * x + 1e-2 * np.sin(1e9 * a * x), X, y, [50], evaluate="blocks"
        )
    assert not rough.converged
    with pytest.warns(hh.ConvergenceWarning):  # no parameter has any effect
        lost = hh.fit_curve(lambda x, h, c: peak(x, h, c, 0.1, 0), X, y, [1, -500])
    assert not lost.converged


def test_a_model_in_single_precision():
    y, starts, _ = make_batch(peak, 20)
    fit = hh.fit_curve(lambda x, *p: peak(x, *p).astype(np.float32), X, y, starts)
    assert fit.converged.all()
    assert_allclose(fit.coef, hh.fit_curve(peak, X, y, starts).coef, atol=1e-3)


def test_max_iter_keeps_the_last_accepted_iterate():
    y, starts, _ = make_batch(peak, 30, factor=2)
    y[3] = np.nan
    before = sum_of_squares(peak, X, y, starts)
    for limit in (1, 2, 3):
        with pytest.warns(hh.ConvergenceWarning, match="29 of 30") as caught:
            fit = hh.fit_curve(peak, X, y, starts, max_iter=limit, stderr=limit == 2)
        assert len(caught) == 1
        assert_array_equal(np.delete(fit.iterations, 3), limit)
        assert not fit.converged.any()
        assert not (fit.rss > before * (1 + 1e-12)).any()
        assert_allclose(fit.rss, sum_of_squares(peak, X, y, fit.coef))
        before = fit.rss


def test_tol_sets_the_accuracy():
    y, starts, _ = make_batch(peak, 50, noise=0.2)
    loose, tight = (hh.fit_curve(peak, X, y, starts, tol=tol) for tol in (1e-2, 1e-10))
    assert loose.iterations.sum() < tight.iterations.sum()
    assert gradient_cosines(peak, y, tight.coef).max() < 1e-8
    assert hh.fit_curve(peak, X, y, starts, tol=0).converged.all()


@pytest.mark.parametrize(
    "options", [{}, {"loss": "cauchy"}, {"bounds": (0.3, 6), "stderr": True}], ids=str
)
def test_neighbours_change_no_bit(isa, rng, options):
    y, starts, _ = make_batch(peak, 60, factor=2)
    plain = quiet_fit(peak, X, y, starts, max_iter=40, **options)
    y[::6], y[1::6], y[2::6, 5] = rng.normal(size=(10, 32)), 0, np.inf
    starts[3::12], starts[9::12] = np.nan, 1e200
    order = rng.permutation(60)
    mixed = quiet_fit(peak, X, y[order], starts[order], max_iter=40, **options)
    kept = order % 6 > 3
    for field in ("coef", "rss", "iterations", "converged", "rank"):
        assert_array_equal(getattr(mixed, field)[kept], getattr(plain, field)[order[kept]])
    assert mixed.iterations.max() <= 40
    assert np.isnan(mixed.coef[order % 6 == 2]).all()
