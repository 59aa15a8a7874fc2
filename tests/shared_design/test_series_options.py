"""Options that belong to the design leave its series on the shared route, with their answers."""

import numpy as np
import pytest
from support import eps, extreme_scale, random_array, real_dtype
from support.fits import (
    ERRORS,
    assert_fit,
    assert_identical_fits,
    expected_fit,
    pick,
    with_gaps,
)

import householder as hh
from householder._runtime.routes import routes

pytestmark = pytest.mark.usefixtures("isa")

M, COUNT = 72, 70
MONTHS = np.arange(M)
QUARTERS = list(np.eye(4)[MONTHS % 4].T)
SEASONS = [MONTHS**0, MONTHS - 30, np.sin(MONTHS / 2), np.cos(MONTHS / 2)]
DESIGNS = {
    "seasons": SEASONS,
    "a trap": [*SEASONS, *QUARTERS],
    "two traps": [MONTHS**0, *QUARTERS, 1e3 * MONTHS, 0 * MONTHS, *np.eye(3)[MONTHS // 24].T],
    "a repeat": [MONTHS**0, 3 * MONTHS**0],
}


def design(name, dtype):
    a = np.column_stack(DESIGNS[name])
    if dtype.kind == "c":  # these factors round nothing
        a = a * 1j ** MONTHS[:, None] * (1 + 1j * (np.arange(a.shape[1]) % 2))
    return a.astype(dtype)


def responses(rng, a, count=COUNT):
    """A third are complete, and one is empty. The others have from a few gaps to very many."""
    y = random_array(rng, (count, a.shape[1]), a.dtype) / np.maximum(abs(a).max(0), 1) @ a.T
    y += 0.01 * random_array(rng, y.shape, a.dtype)
    shares = np.r_[1, np.linspace(-0.9, 0.9, count - 1) ** 3][:, None]
    return with_gaps(rng, y, rng.permutation(shares))


def on_route(route, *arrays, call=hh.fit, nan_policy="omit", **options):
    with routes(route):
        return call(*arrays, nan_policy=nan_policy, **options)


def shared(*arrays, **options):
    return on_route("fit_series", *arrays, **options)


def assert_like_lanes(*arrays, roundings=3e3, **options):
    """Compare each field of each series, against its largest entry."""
    ours, alone = shared(*arrays, **options), on_route("fit_lanes", *arrays, **options)
    np.testing.assert_array_equal(ours.rank, alone.rank)
    np.testing.assert_array_equal(ours.nobs, alone.nobs)
    sound = (alone.nobs > 0.5 * alone.nobs.max()) | np.isnan(alone.rss) | (alone.nobs == 0)
    for name in ("coef", "rss", "stderr", "leverage"):
        if getattr(alone, name) is not None:
            found, known = (
                getattr(fit, name)[sound].reshape(sound.sum(), -1) for fit in (ours, alone)
            )
            size = np.nan_to_num(abs(known)).max(-1, keepdims=True, initial=1e-30)
            close = max(roundings * eps(ours.coef.dtype), 2e-9 if name == "rss" else 0)
            np.testing.assert_allclose(found / size, known / size, 0, close, err_msg=name)


@pytest.mark.parametrize("name", ["a trap", "two traps", "a repeat"])
@pytest.mark.parametrize("options", [{}, ERRORS], ids=str)
def test_a_short_rank_has_each_series_own_least_norm(rng, dtype, name, options):
    a = design(name, dtype)
    y = responses(rng, a)
    for weights in (None, rng.uniform(0.1, 9, M) * (MONTHS != 5), rng.uniform(0.1, 9, y.shape)):
        assert_fit(shared(a, y, weights=weights, **options), expected_fit(a, y, weights))


def test_a_column_that_is_dependent_but_for_one_row(rng, dtype):
    """The row that the design's rank hangs on is a gap in some series, and so is a fill value."""
    a = design("a trap", dtype)
    y = responses(rng, a)
    y[::2, 9] = np.nan
    a[9, 5] = 0.5
    assert_fit(shared(a, y, stderr=True), expected_fit(a, y))
    a[9], y[:, 9] = 1e30, np.nan
    for weights in (None, rng.uniform(0.1, 9, M)):
        assert_fit(shared(a, y, weights=weights, stderr=True), expected_fit(a, y, weights))


@pytest.mark.parametrize("name", ["seasons", "a trap"])
@pytest.mark.parametrize("decay", [12, 20, 60])
def test_stiff_shared_weights(rng, dtype, name, decay):
    a = design(name, dtype)
    y, weights = responses(rng, a), np.exp(-decay * MONTHS / M)
    y[:, :6] = np.nan_to_num(y[:, :6], nan=1)
    y[::9, :6] = np.nan
    for order in (MONTHS, rng.permutation(M)):
        # Under the stiffest weights, the SVD cannot tell which coefficients are determined.
        fit = shared(a, y, weights=weights[order], stderr=decay < 60 or name == "seasons")
        expected = expected_fit(a, y, weights[order])
        expected.rss_bound += 2e-9 * expected.rss  # that of a sum which comes by subtraction
        assert_fit(fit, expected, where=expected.nobs > M // 2)
        np.testing.assert_array_equal(fit.rank, expected_fit(a, y).rank)


def test_light_rows_keep_their_say_beside_a_constraint(rng, dtype):
    a = design("seasons", dtype)
    y, weights = responses(rng, a), np.where(MONTHS == 3, 1e24, 1)
    assert_like_lanes(a, y, weights=weights)


@pytest.mark.parametrize("name", ["seasons", "a trap"])
@pytest.mark.parametrize("rcond", [1e-5, 0.02, 0.031, 0.2])
def test_rcond_judges_each_series_own_rows(rng, dtype, name, rcond):
    a = design(name, dtype)
    y = responses(rng, a)
    ours, alone = shared(a, y, rcond=rcond), on_route("fit_lanes", a, y, rcond=rcond)
    gappy = alone.nobs < M
    np.testing.assert_array_equal(ours.rank[gappy], alone.rank[gappy])
    close = 3e3 * eps(dtype)
    np.testing.assert_allclose(ours.coef[gappy], alone.coef[gappy], close, close)
    # The engines estimate singular values apart, and a shared design is judged as one matrix is.
    complete = on_route("fit_matrix", a, y[~gappy], rcond=rcond)
    np.testing.assert_array_equal(ours.rank[~gappy], complete.rank)
    np.testing.assert_allclose(ours.coef[~gappy], complete.coef, close, close)


@pytest.mark.parametrize(("m", "n", "share"), [(420, 37, 0.3), (300, 50, 0.7), (130, 97, 0.02)])
def test_gaps_in_a_design_too_large_for_a_table_of_pairs(rng, dtype, m, n, share):
    a = random_array(rng, (m, n), dtype)
    a[:, 1] = 2 * a[:, 0] if n == 50 else 1
    y = with_gaps(rng, random_array(rng, (14, m), dtype), np.linspace(0, share, 14)[:, None])
    assert_fit(shared(a, y, stderr=True), expected_fit(a, y))


def test_own_weights_on_a_design_too_large_for_a_table_of_pairs(rng, dtype):
    m, n = (840, 101) if dtype.char == "f" else (600, 85)
    a, y = random_array(rng, (m, n), dtype), random_array(rng, (4, m), dtype)
    y[1, ::9], weights = np.nan, rng.choice([0, 0.5, 1, 3], y.shape)
    assert_fit(shared(a, y, weights=weights), expected_fit(a, y, weights))
    if dtype.kind == "f":
        together = hh.fit_robust(a, np.tile(y[2:], (4, 1)), tol=1e-2)
        alone = hh.fit_robust(np.stack([a, a]), y[2:], tol=1e-2)
        np.testing.assert_allclose(together.coef[:2], alone.coef, 0, 1e3 * eps(dtype))


@pytest.mark.parametrize("shape", [(9, 14), (22000, 2)], ids=["wide", "too tall for a basis"])
def test_a_design_without_a_basis(rng, dtype, shape):
    a, y = random_array(rng, shape, dtype), random_array(rng, (5, shape[0]), dtype)
    y[1, 4] = y[3] = np.nan
    assert_fit(shared(a, y), expected_fit(a, y))


@pytest.mark.parametrize("name", ["seasons", "a trap", "two traps"])
@pytest.mark.parametrize("policy", ["omit", "propagate"])
def test_a_ridge_for_each_series(rng, dtype, name, policy):
    a = design(name, dtype)
    y = responses(rng, a)
    y[5], y[6, 7], y[7] = 0, np.inf, np.nan_to_num(y[7]) * extreme_scale(dtype)
    ridge = 10 ** rng.uniform(-1, 5, (COUNT, a.shape[1])) * (rng.random((COUNT, 1)) < 0.8)
    ridge[:, 0] = 0
    for weights in (None, rng.uniform(0.1, 9, M) * (MONTHS != 0)):
        with np.errstate(invalid="ignore"):
            assert_like_lanes(a, y, weights=weights, ridge=ridge, nan_policy=policy)
    assert_like_lanes(a, y[8:], ridge=ridge[8:, 1:2], nan_policy=policy, leverage=True)


@pytest.mark.parametrize("origin", [0, 2000])
@pytest.mark.parametrize("ridge", [1e-3, 1, 1e4, [0, 0, 50], "each"], ids=str)
def test_a_polynomial_under_ridge(rng, dtype, origin, ridge):
    x = origin + MONTHS / 8
    y = responses(rng, np.vander(MONTHS / M, 3).astype(dtype))
    ridge = rng.uniform(0.1, 9, (COUNT, 1)) if ridge == "each" else ridge
    fit = shared(x, y, 2, call=hh.fit_poly, ridge=ridge, center=origin - 3)
    a = np.vander(x - origin + 3, 3, increasing=True).astype(dtype)
    assert_fit(
        fit, expected_fit(a, y, None, np.asarray(ridge)[..., None, :] if np.ndim(ridge) else ridge)
    )


def test_a_trend_in_raw_years_under_ridge(rng, dtype):
    x = 2000 + MONTHS / 8
    y = responses(rng, np.vander(MONTHS / M, 2).astype(dtype))
    for ridge in (1e-6, 1.0, [0, 100]):
        assert_like_lanes(x, y, 1, call=hh.fit_poly, ridge=ridge, roundings=3e4)


@pytest.mark.parametrize("kind", ["a trap", "weighted trap", "stiff", "rcond", "ridge", "large"])
def test_bits_ignore_neighbours_and_workers(rng, dtype, kind):
    a = design("a trap" if "trap" in kind else "seasons", dtype)
    if kind == "large":
        a = random_array(rng, (250, 48), dtype)
    options = {
        "weighted trap": {"weights": rng.uniform(0.01, 9, M), **ERRORS},
        "stiff": {"weights": np.exp(-20 * rng.random(M)), **ERRORS},
        "rcond": {"rcond": 0.03, **ERRORS},
        "ridge": {"ridge": rng.uniform(0, 9, (COUNT, 1))},
    }.get(kind, ERRORS)
    y, mine = responses(rng, a), rng.random(COUNT) < 0.3
    first = shared(a, y, **options)
    for other in (np.nan, np.inf, 1, extreme_scale(dtype), y[::-1]):
        mixed = np.where(mine[:, None], y, other).astype(dtype)
        second = shared(a, mixed, workers=2, **options)
        assert_identical_fits(pick(second, mine), pick(first, mine), other)


@pytest.mark.parametrize("kind", ["trap", "weighted trap", "stiff", "rcond"])
@pytest.mark.parametrize("policy", ["omit", "raise"])
def test_complete_series_get_the_answer_of_propagate(rng, dtype, kind, policy):
    a = design("a trap" if "trap" in kind else "seasons", dtype)
    y = random_array(rng, (400, M), dtype)
    options = {
        "weighted trap": {"weights": rng.uniform(1, 9, M).astype(real_dtype(dtype))},
        "stiff": {"weights": np.exp(-20 * rng.random(M))},
        "rcond": {"rcond": 0.1},
    }.get(kind, {})
    with routes() as taken:
        fit = hh.fit(a, y, nan_policy=policy, stderr=True, **options)
    # Without its weights, only the design is fitted again.
    assert [job.route == "fit_series" for job in taken] in ([True], [True, False])
    assert_identical_fits(fit, hh.fit(a, y, stderr=True, **options))


@pytest.mark.parametrize("name", ["a trap", "two traps"])
@pytest.mark.parametrize("rcond", [None, 1e-10])
def test_robust_fits_on_a_short_rank(rng, name, rcond):
    a = design(name, np.dtype(float))
    y = responses(rng, a)
    y = y[np.isnan(y).mean(-1) < 0.2] + 5 * (rng.random(M) < 0.05)
    options = {"nan_policy": "omit", "stderr": True, "rcond": rcond, "tol": 1e-11}
    together = hh.fit_robust(a, y, **options)
    alone = hh.fit_robust(np.tile(a, (len(y), 1, 1)), y, **options)
    np.testing.assert_array_equal(together.rank, alone.rank)
    np.testing.assert_allclose(together.coef, alone.coef, 1e-7, 1e-9)
    np.testing.assert_allclose(together.stderr, alone.stderr, 1e-7)


def test_a_bounded_fit_on_a_deficient_design_with_a_missing_row(rng):
    a = np.column_stack([MONTHS**0, 0 * MONTHS, 0 * MONTHS, MONTHS / M])
    a[:4] = np.nan
    y = 1 + MONTHS / M + 0.01 * rng.standard_normal((COUNT, M))
    with routes("bounded_series"):
        fit = hh.fit_bounded(a, y, nan_policy="omit")
    np.testing.assert_allclose(fit.rss, expected_fit(a, y).rss, 1e-9)
