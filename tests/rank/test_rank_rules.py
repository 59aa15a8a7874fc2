"""The rank and the fit stay right for long problems, unlike columns and stiff weights."""

import itertools

import numpy as np
import pytest
from support import LINE_DESIGN, alone_and_in_a_batch, assert_close, eps, is_single, widen
from support.designs import exact_values

import householder as hh

both_precisions = pytest.mark.parametrize("dtype", ["float32", "float64"])


def trap(m, dtype):
    """An intercept, two dummies that add up to it, and a year."""
    i = np.arange(m)
    a = np.empty((m, 4), dtype)
    a[:, 0], a[:, 1], a[:, 2], a[:, 3] = 1, i % 3 == 0, i % 3 != 0, 2016 + i % 8
    return a, 3 * (a[:, 3] - 2016)


def lstsq_routes(a, b):
    """`(x, residuals, rank)` from each engine."""
    yield hh.lstsq(a, b)[:3]
    yield [field[-1] for field in hh.lstsq(np.stack([a] * 19), np.stack([b] * 19), vector=True)[:3]]
    yield [field[-1] for field in hh.lstsq(a, np.stack([b] * 70), vector=True)[:3]]


def fit_routes(a, y, weights):
    """`(coef, rank)` from each engine and way of merging."""
    total = hh.Accumulator()
    for row in range(len(y)):
        total.add(a[row, None], y[row, None], weights=weights[row])
    for fit in (
        hh.fit(a, y, weights=weights),
        hh.fit(np.stack([a] * 19), y, weights=weights),
        hh.fit(a, np.stack([y] * 300), weights=weights),
        hh.fit_groups(a, y, np.zeros(len(y)), weights=weights)[1],
        hh.fit_rolling(a, y, None, weights=weights),
        total.fit(),
    ):
        yield fit.coef.reshape(-1, a.shape[1])[-1], fit.rank.flat[-1]


def test_a_year_column_survives_many_rows(isa):
    a, y = trap(300_000, np.float32)
    a = a[:, ::3]
    fit = hh.fit(a, y)
    for x, rank in [(fit.coef, fit.rank), hh.lstsq(a, y)[:3:2], (hh.factor(a).solve(y), 2)]:
        assert rank == 2
        np.testing.assert_allclose(x, [-6048, 3], rtol=2e-3)


@both_precisions
def test_dependence_is_found_at_ten_million_rows(dtype):
    a, y = trap(10_000_000, dtype)
    for x, rank in [hh.lstsq(a, y)[:3:2], (lambda fit: (fit.coef, fit.rank))(hh.fit(a, y))]:
        assert rank == 3
        np.testing.assert_allclose(x[3], 3, rtol=1e4 * eps(dtype))


@both_precisions
def test_dependence_is_found_in_systems_too_many_to_split(isa, rng, dtype):
    a = np.ones((1100, 1, 2), dtype)
    a[:, 0, 1] = rng.uniform(0.1, 10, 1100)
    rows = np.broadcast_to(a, (1100, 20_000, 2))
    fit = hh.fit(rows, np.ones(20_000, dtype))
    assert (fit.rank == 1).all() and (fit.nobs == 20_000).all()
    assert_close((fit.coef * a[:, 0]).sum(axis=1), np.ones(1100))


@both_precisions
@pytest.mark.parametrize("window", [None, 200, 100_000])
def test_dependence_is_found_in_every_long_window(dtype, window):
    a, y = trap(300_000, dtype)
    assert (hh.fit_rolling(a, y, window).rank[window or 100 :] == 3).all()


@both_precisions
def test_dependence_is_found_after_many_pieces(dtype):
    a, y = trap(4200, dtype)  # enough to reach the third tier
    total = hh.Accumulator()
    for row in range(len(y)):
        total.add(a[row, None], y[row, None])
    for _ in range(20):
        fit = total.fit()
        assert fit.rank == 3
        np.testing.assert_allclose(fit.coef[3], 3, rtol=1e4 * eps(dtype))
        total.merge(total)
    assert fit.nobs == 4200 * 2**19


def test_single_precision_stays_known_after_a_merge():
    a, y = trap(500, np.float32)
    single = hh.Accumulator().add(a, y)
    double = hh.Accumulator().add(widen(a[:9]), widen(y[:9])).merge(single)
    for total in (double, hh.Accumulator().merge(double).add(widen(a), widen(y))):
        fit = total.fit()
        assert (fit.rank, fit.coef.dtype) == (3, np.float64)
        assert np.abs(a @ fit.coef - y).max() < 0.01


def test_an_intercept_stays_beside_timestamps(isa, dtype):
    k = np.arange(8)
    step = 8.64e13 if is_single(dtype) else 8.64e10
    for scale in (1, 1e6):
        matrix = np.column_stack([k**0, scale * (1.7e15 + step * k)])
        for a, b, index in alone_and_in_a_batch(dtype, matrix, 2 + k):
            result = hh.lstsq(a, b, vector=True)
            assert result.rank[index] == 2
            assert result.residuals[index] < 1e-6


@pytest.mark.parametrize("m", [50, 20_000])
def test_only_faint_entries_are_noise(isa, dtype, m):
    """Columns of one length, which their entries alone tell apart."""
    for entries, rank in [(np.full(m, 9e-4), 1), (9e-4 * m**0.5 * (np.arange(m) == m - 2), 2)]:
        a = np.column_stack([1e18 * np.cos(np.arange(m)), entries]).astype(dtype)
        assert {int(result[2]) for result in lstsq_routes(a, a[:, 0])} == {rank}


def test_only_faint_entries_are_noise_through_dask():
    da, lazy = pytest.importorskip("dask.array"), pytest.importorskip("householder.dask")
    for entries, rank in [(np.full(900, 9e-4), 1), (2e-3 * (np.arange(900) == 500), 2)]:
        a = np.column_stack([1e18 * np.cos(np.arange(900)), entries])
        assert lazy.lstsq(da.from_array(a, (100, 2)), a[:, 0]).rank.compute() == rank


@pytest.mark.parametrize("m", [5, 40, 5000])
def test_residuals_belong_to_x_beside_long_dependent_columns(isa, dtype, m):
    k = 1 + np.arange(m) % 5
    for scale, order in itertools.product([1e4, 1e8, 2.0**70], itertools.permutations(range(3))):
        a = np.column_stack([k**0, scale * k, scale * k])[:, order].astype(dtype)
        for x, residuals, rank in lstsq_routes(a, (1 + k).astype(dtype)):
            assert rank == 2
            assert_close((widen(a) @ x).astype(dtype), 1 + k, (scale, order), ulps=200)
            assert residuals < m * (1000 * eps(dtype)) ** 2


def test_one_very_heavy_row(isa, dtype):
    a, y = LINE_DESIGN.astype(dtype), np.array([1, 3, 4], dtype)
    for heavy in (1e15, 1e34, 1e50 if is_single(dtype) else 1e300):
        for order in map(list, itertools.permutations(range(3))):
            for coef, rank in fit_routes(a[order], y[order], np.array([1, 1, heavy])[order]):
                assert rank == 2, (heavy, order)
                assert_close(coef, [1.2, 1.4], (heavy, order))


def test_heavy_rows_that_disagree_drown_no_light_one(isa, dtype):
    a = np.array([[1, 0], [1, 1], [1, 0.3], [1, 0.3], [1, 0.3]]).astype(dtype)
    y = np.array([1, 3, 4, 4.5, 4.1]).astype(dtype)
    for heavy in (1e10, 1e20, 1e40):
        weights = np.array([1, 1, heavy, 2 * heavy, 3 * heavy])
        exact = exact_values(a.real, y.real, weights)
        for order in map(list, list(itertools.permutations(range(5)))[::7]):
            for coef, rank in fit_routes(a[order], y[order], weights[order]):
                assert rank == 2, (heavy, order)
                assert_close(a @ coef, exact, (heavy, order))


@both_precisions
def test_repeated_constraints_on_many_columns(isa, rng, dtype):
    a, y = rng.standard_normal((90, 30)).astype(dtype), rng.standard_normal(90).astype(dtype)
    a[3:9] = np.tile(a[:3], (2, 1))
    weights = np.r_[np.tile([1e30, 1e30, 1e15], 3), np.ones(81)] * rng.uniform(1, 3, 90)
    exact, order = exact_values(a, y, weights), rng.permutation(90)
    for coef, rank in fit_routes(a[order], y[order], weights[order]):
        assert rank == 30
        assert_close(a @ coef, exact, ulps=200)


def test_mild_weights_do_not_lower_the_rank(isa):
    a = np.column_stack([np.ones(200), 20_000 + np.arange(200) % 8]).astype(np.float32)
    weights = np.where(np.arange(200) % 8 == 3, 8000.0, 1.0)
    assert {int(rank) for _, rank in fit_routes(a, a[:, 1], weights)} == {2}


def test_reflector_of_ten_million_equal_entries():
    for value in np.float32([0.1, 1.7]):
        beta = hh.reflector(np.broadcast_to(value, 10**7)).beta
        assert_close(beta, -float(value) * 10**3.5, ulps=4)


def test_an_empty_batch_needs_no_scratch():
    a, b = np.empty((0, 10**8, 10**4)), np.empty((0, 10**8))
    assert hh.lstsq(a, b).x.shape == hh.fit(a, b, cov=True).coef.shape == (0, 10**4)
