"""A column with a penalty is determined, however faint that penalty is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import eps
from support.fits import pick
from support.routes import every_route

import householder as hh

REALS = pytest.mark.parametrize("real", [np.float32, np.float64])
FAINT = [(np.float32, 1e-12), (np.float32, 1e-22), (np.float32, 1e-60), (np.float64, 1e-32)]
SEASON = np.arange(48) % 4
TRAP = np.column_stack([np.ones(48), SEASON[:, None] == np.arange(4)])


def with_free_intercept(x, y, penalty):
    """The minimiser for a wide x, from its centred columns."""
    x, y = x.astype(float), y.astype(float)
    u, s, vt = np.linalg.svd(x - x.mean(0), full_matrices=False)
    slopes = vt[:-1].T @ (s / (s * s + penalty) * (u.T @ (y - y.mean())))[:-1]
    return np.r_[y.mean() - x.mean(0) @ slopes, slopes]


def temperatures(rng, real, m, n):
    x, y = (288 + rng.normal(size=(m, n))).astype(real), (15 + rng.normal(size=m)).astype(real)
    return np.column_stack([np.ones(m, real), x]), y


def by_seasons(y, weights):
    """The limit of a faint ridge on the seasons: they sum to 0."""
    means = np.array([np.average(y[s == SEASON], weights=weights[s == SEASON]) for s in range(4)])
    return np.r_[means.mean(), means - means.mean()]


def test_many_temperatures_leave_the_intercept_free(rng):
    a, y = temperatures(rng, np.float32, 40, 500)
    fit = hh.fit(a, y, ridge=np.r_[0, np.ones(500)])
    assert fit.rank == 501
    assert_allclose(fit.coef, with_free_intercept(a[:, 1:], y, 1), 1e-5, 1e-7)


@pytest.mark.parametrize(("real", "penalty"), [(np.float32, 1e-7), *FAINT])
@pytest.mark.parametrize("shape", [(5, 9), (12, 45)])
def test_a_wide_design(isa, rng, real, penalty, shape):
    a, y = temperatures(rng, real, *shape)
    expected = with_free_intercept(a[:, 1:], y, penalty)
    for name, fit in every_route(a, y, ridge=np.r_[0, np.full(shape[1], penalty)]):
        assert fit.rank == shape[1] + 1, name
        assert_allclose(fit.coef[1:], expected[1:], 0, 3e3 * eps(real), err_msg=name)
        assert_allclose(fit.coef[0], expected[0], 0, 1e6 * eps(real), err_msg=name)


@pytest.mark.parametrize(("real", "penalty"), FAINT)
@pytest.mark.parametrize("spread", [0, 1, 6])
@pytest.mark.parametrize("kind", [np.float32, np.complex64])
def test_a_dummy_trap(isa, rng, real, penalty, spread, kind):
    dtype = np.result_type(real, kind)
    y, weights = (288 + rng.normal(size=48)).astype(dtype), 10 ** rng.uniform(0, spread, 48)
    options = {"weights": weights} if spread else {}
    expected, ridge = by_seasons(y, weights), [0, *[penalty] * 4]
    for name, fit in every_route(TRAP.astype(dtype), y, ridge=ridge, **options):
        assert fit.rank == 5, name
        assert_allclose(fit.coef, expected, 0, 288 * 30 * eps(real), err_msg=name)
        rss = weights @ abs(y - TRAP @ expected) ** 2
        assert_allclose(fit.rss, rss, 3e4 * eps(real), err_msg=name)


@pytest.mark.parametrize(("real", "penalty"), [*FAINT, (np.float32, 0.5), (np.float64, 0.5)])
def test_only_free_columns_lower_the_rank(isa, rng, real, penalty):
    a = np.column_stack([TRAP, np.full(48, 2), np.zeros(48)]).astype(real)
    y, ridge = rng.normal(3, 1, 48).astype(real), [0, *[penalty] * 4, 0, 0]
    middle, *seasons = by_seasons(y, np.ones(48))
    expected = np.r_[middle / 2, np.multiply(seasons, 12 / (12 + penalty)), middle / 4, 0]
    for name, fit in every_route(a, y, ridge=ridge):
        assert fit.rank == 5, name
        assert_allclose(fit.coef, expected, 0, max(100 * eps(real), 1e-10), err_msg=name)
    blanked = hh.fit(a, y, ridge=ridge, undetermined="nan").coef
    assert list(np.flatnonzero(np.isnan(blanked))) == [0, 5, 6]


@pytest.mark.parametrize(("real", "penalty"), FAINT)
def test_shares_that_sum_to_one_but_for_rounding(isa, rng, real, penalty):
    shares, y = rng.dirichlet(np.ones(3), 60), rng.normal(3, 1, 60).astype(real)
    ends = np.linalg.lstsq(shares, y)[0]
    a = np.column_stack([np.ones(60), shares]).astype(real)
    for name, fit in every_route(a, y, ridge=[0, *[penalty] * 3]):
        expected = np.r_[ends.mean(), ends - ends.mean()]
        assert_allclose(fit.coef, expected, 0, 300 * eps(real), err_msg=name)


@pytest.mark.parametrize(("real", "penalty"), FAINT)
@pytest.mark.parametrize("refine", [False, True])
def test_the_second_pass(isa, rng, real, penalty, refine):
    a, y = TRAP.astype(real), rng.normal(3, 1, (70, 48)).astype(real)
    options = {"ridge": [0, *[penalty] * 4], "leverage": True, "residuals": True}
    expected, close = by_seasons(y[0], np.ones(48)), 100 * eps(real)
    for design in (a, np.tile(a, (70, 1, 1))):
        fit = hh.fit(design, y, refine=refine, **options)
        assert_allclose(fit.leverage, 1 / 12, close)
        assert_allclose(fit.coef[0], expected, 0, close)
        assert_allclose(fit.residuals[0], y[0] - TRAP @ expected, 0, close)
    assert_allclose(hh.fit_rolling(a, y[0], 24, **options).leverage[23:], 1 / 6, close)


@REALS
def test_a_ridge_for_each_series(isa, rng, real):
    y = rng.normal(3, 1, (70, 48)).astype(real)
    ridge = np.where(np.arange(70) % 3, 1e-35, 2.0)[:, None] * [0, 1, 1, 1, 1]
    for a in (TRAP.astype(real), np.tile(TRAP.astype(real), (70, 1, 1))):
        fit = hh.fit(a, y, ridge=ridge)
        assert (fit.rank == 5).all()
        for coef, series, penalty in zip(fit.coef, y, ridge[:, 1], strict=True):
            shrunk = np.r_[1, np.full(4, 12 / (12 + penalty))]
            assert_allclose(coef, by_seasons(series, np.ones(48)) * shrunk, 0, 100 * eps(real))
        order = rng.permutation(70)
        assert (hh.fit(a, y[order], ridge=ridge[order]).coef == fit.coef[order]).all()


@pytest.mark.filterwarnings("ignore:these coefficients cancel")  # those of the first try may
@pytest.mark.parametrize(("real", "penalty"), FAINT)
def test_a_polynomial_on_too_few_points(isa, rng, real, penalty):
    x, y = np.repeat([1.0, 2, 4], 5), rng.normal(3, 1, (70, 15)).astype(real)
    powers = np.vander(x[::5], 6, increasing=True)[:, 1:]
    expected = with_free_intercept(powers, y[0].astype(float).reshape(3, 5).mean(1), 0)
    ridge = [0, *[penalty] * 5]
    for fit in (hh.fit_poly(x, y[0], 5, ridge=ridge), pick(hh.fit_poly(x, y, 5, ridge=ridge), 0)):
        assert fit.rank == 6
        assert_allclose(fit.coef, expected, 0, max(100 * eps(real), 1e-10))


@pytest.mark.parametrize(("real", "penalty"), FAINT)
def test_robust_fits_and_half_lives(isa, rng, real, penalty):
    a, y, ridge = TRAP.astype(real), rng.normal(3, 1, 48).astype(real), [0, *[penalty] * 4]
    y[7] += 20
    for call in (hh.fit_robust, lambda *rows, **k: hh.fit_rolling(*rows, None, halflife=9, **k)):
        means = call(a[:, 1:], y).coef.reshape(-1, 4)[-1]
        fit = call(a, y, ridge=ridge)
        assert fit.rank.ravel()[-1] == 5
        assert_allclose(
            fit.coef.reshape(-1, 5)[-1], np.r_[means.mean(), means - means.mean()], 0, 1e-3
        )
