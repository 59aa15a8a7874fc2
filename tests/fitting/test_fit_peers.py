"""Agreement with statsmodels, scikit-learn, NIST's certified values and real data."""

import numpy as np
import pytest
from support import NIST_QR_DIGITS, assert_close, correct_digits, read_nist
from support.fits import ERRORS, assert_fit, expected_fit, pick, random_problem, with_gaps
from support.routes import ROUTES, every_route

import householder as hh

sm = pytest.importorskip("statsmodels.api")
rolling = pytest.importorskip("statsmodels.regression.rolling")
Ridge = pytest.importorskip("sklearn.linear_model").Ridge

GENERAL_MOTORS = [-149.782453, 0.119280833, 0.371444807]


def assert_matches_statsmodels(fit, peer, case, ulps=1000):
    assert (fit.nobs, fit.nobs - fit.rank) == (peer.nobs, peer.df_resid), case
    values = {"coef": peer.params, "rss": peer.ssr, "stderr": peer.bse, "cov": peer.cov_params()}
    for name, value in values.items():
        assert_close(getattr(fit, name), value, (name, case), ulps=ulps)


def test_ols_and_wls(isa, rng):
    for shape in [(8, 1), (30, 4), (200, 12)]:
        a, y, weights = random_problem(rng, shape, np.float64)
        peer = sm.OLS(y, a).fit()
        for name, fit in every_route(a, y, **ERRORS):
            assert_matches_statsmodels(fit, peer, (name, shape))
        weights[::4], y[1] = 0, np.nan
        used = weights > 0
        peer = sm.WLS(y[used], a[used], weights[used], missing="drop").fit()
        for name, fit in every_route(a, y, weights=weights, nan_policy="omit", **ERRORS):
            assert_matches_statsmodels(fit, peer, (name, shape, "weighted"))


def test_rolling_ols_and_wls(isa, rng):
    a, y, weights = random_problem(rng, (200, 3), np.float64)
    gappy = with_gaps(rng, y)
    for options, values, model in [
        ({}, y, rolling.RollingOLS(y, a, 30)),
        ({"weights": weights}, y, rolling.RollingWLS(y, a, 30, weights=weights)),
        ({"nan_policy": "omit"}, gappy, rolling.RollingOLS(gappy, a, 30, missing="drop")),
        ({"min_rows": 12}, y, rolling.RollingOLS(y, a, 30, min_nobs=12, expanding=True)),
    ]:
        fit, peer = hh.fit_rolling(a, values, 30, **options, **ERRORS), model.fit(reset=1)
        fields = {"coef": peer.params, "stderr": peer.bse, "cov": peer.cov_params()}
        for name, value in fields.items():
            case = f"{name} {list(options)}"
            np.testing.assert_allclose(getattr(fit, name), value, 0, 1e-12, err_msg=case)


def test_scikit_learn_ridge(isa, rng):
    for shape in [(40, 6), (5, 9)]:
        a, y, weights = random_problem(rng, shape, np.float64)
        peer = Ridge(2.5, fit_intercept=False, solver="svd").fit(a, y, sample_weight=weights)
        for name, fit in every_route(a, y, weights=weights, ridge=2.5):
            assert_close(fit.coef, peer.coef_, (name, shape), ulps=1000)


def test_scikit_learn_ridge_with_a_free_intercept(isa, rng):
    a, y, weights = random_problem(rng, (40, 3), np.float64)
    peer = Ridge(7.0, solver="svd").fit(a, y, sample_weight=weights)
    fit = hh.fit(sm.add_constant(a), y, weights=weights, ridge=[0, 7, 7, 7])
    assert_close(fit.coef, np.r_[peer.intercept_, peer.coef_], ulps=1000)
    assert_close(fit.rss, weights @ (y - peer.predict(a)) ** 2, ulps=1000)


def assert_certified(fit, data, name, case):
    floor = NIST_QR_DIGITS[name] - 1
    assert fit.rank == len(data.coef), case
    assert correct_digits(fit.coef, data.coef) >= floor, case
    # A standard deviation also carries the error of the residual, a difference of near equals.
    assert correct_digits(fit.stderr, data.stderr) >= floor - 1, case


@pytest.mark.parametrize("name", NIST_QR_DIGITS)
def test_nist(isa, reference_data, name):
    data = read_nist(reference_data, name)
    for route in ("alone", "own_design", "shared_design", "added", "merged"):
        assert_certified(ROUTES[route](data.design, data.y, stderr=True), data, name, route)


# Filip's power series loses just about half of its digits, so it may warn or not.
ON_THE_VERGE = pytest.mark.filterwarnings("ignore:(?s).*center=:UserWarning")


@pytest.mark.parametrize(
    "name",
    [
        "Norris",
        "Pontius",
        pytest.param("Filip", marks=ON_THE_VERGE),
        *(f"Wampler{number}" for number in range(1, 6)),
    ],
)
def test_nist_polynomials(isa, reference_data, name):
    data = read_nist(reference_data, name)
    assert_certified(hh.fit_poly(data.x, data.y, data.degree, stderr=True), data, name, "alone")
    batch = hh.fit_poly(data.x, np.tile(data.y, (37, 1)), data.degree, stderr=True)
    assert_certified(pick(batch, 17), data, name, "in a batch")


def test_grunfeld(isa, reference_data, rng):
    with np.load(reference_data / "real" / "grunfeld.npz") as data:
        a, y, firms = data["X"], data["y"], data["firm"]
    by_batch = hh.fit(a, y, **ERRORS)
    rows = rng.permutation(y.size)
    labels, by_group = hh.fit_groups(
        a.reshape(-1, 3)[rows], y.ravel()[rows], firms.repeat(20)[rows], **ERRORS
    )
    assert labels.tolist() == sorted(firms)
    np.testing.assert_allclose(by_batch.coef[0], GENERAL_MOTORS, rtol=1e-8)
    for index, firm in enumerate(firms):
        peer = sm.OLS(y[index], a[index]).fit()
        # statsmodels does not scale the columns, so its own error grows with their condition.
        ulps = 30 * np.linalg.cond(a[index])
        assert_matches_statsmodels(pick(by_batch, index), peer, firm, ulps)
        assert_matches_statsmodels(pick(by_group, labels.tolist().index(firm)), peer, firm, ulps)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_weighted_diffusion_tensors(isa, reference_data, precision):
    with np.load(reference_data / "real" / "small_64D.npz") as data:
        design, signal = data["design"].astype(precision), data["signal"].astype(precision)
    with np.errstate(divide="ignore"):
        log_signal = np.log(signal)
    fit = hh.fit(design, log_signal, weights=signal**2, **ERRORS)
    assert (fit.rank == 7).all()
    assert np.count_nonzero(fit.nobs < 65) == 4
    expected = expected_fit(design, log_signal, signal**2)
    assert not expected.borderline.any()
    assert_fit(fit, expected)
