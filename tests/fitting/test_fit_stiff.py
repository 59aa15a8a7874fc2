"""Heavy rows that repeat constraints and disagree, however the rows are cut, merged and ordered."""

import numpy as np
import pytest
from support import assert_close, assert_same_bits, eps, is_single
from support.designs import exact_values
from support.routes import every_route

import householder as hh

both_precisions = pytest.mark.parametrize("dtype", ["float32", "float64"])


def constrained(rng, dtype, m, n, heavy):
    """Each weight in `heavy` goes to one row that comes three times, with three responses."""
    a, y = rng.standard_normal((m, n)).astype(dtype), rng.standard_normal(m).astype(dtype)
    weights = rng.uniform(1, 3, m)
    for rows, weight in zip(rng.choice(m, (len(heavy), 3), replace=False), heavy, strict=True):
        a[rows] = a[rows[0]]
        weights[rows] *= weight
    return a, y, weights


@both_precisions
@pytest.mark.parametrize("heavy", [[1e20], [1e30, 1e15], [1e9, 1e18, 1e27], [1e24] * 3])
def test_every_route(isa, rng, dtype, heavy):
    a, y, weights = constrained(rng, dtype, 40, 5, heavy)
    exact = exact_values(a, y, weights)
    for units in (np.ones(5, dtype), 2 ** np.array([-20, 0, 20, 10, -9], dtype)):
        for name, fit in every_route(a * units, y, weights=weights):
            assert fit.rank == 5, name
            assert_close(a * units @ fit.coef, exact, name)
            assert_close(fit.rss, weights @ (y - exact) ** 2, name, ulps=200)


@both_precisions
def test_repeats_that_lie_blocks_parts_and_chunks_apart(isa, rng, dtype):
    a, y, weights = constrained(rng, dtype, 30, 4, [1e30, 1e14])
    exact, copies = exact_values(a, y, weights), 3000
    # The light rows come 3,000 times, with a share of their weight.
    counts = np.where(weights < 10, copies, 1)
    rows = rng.permutation(np.repeat(np.arange(30), counts))
    long = a[rows], y[rows]
    shares = (weights / counts)[rows]
    coefs = [
        hh.fit(*long, weights=shares).coef,
        hh.fit(*long, weights=np.stack([shares] * 17)).coef[-1],
        hh.fit_groups(*long, np.zeros(len(rows)), weights=shares)[1].coef[0],
    ]
    da, lazy = pytest.importorskip("dask.array"), pytest.importorskip("householder.dask")
    coefs.append(
        lazy.fit(da.from_array(long[0], (5000, 4)), long[1], weights=shares).coef.compute()
    )
    for route, coef in enumerate(coefs):
        assert_close(a @ coef, exact, route)


@both_precisions
def test_a_constraint_moves_after_it_has_met_the_light_rows(isa, rng, dtype):
    a, y = rng.standard_normal((600, 3)).astype(dtype), rng.standard_normal(600).astype(dtype)
    a[::20], weights = a[0], np.where(np.arange(600) % 20, 1, 1e25)
    for window in (50, None):
        fit = hh.fit_rolling(a, y, window, weights=weights)
        for stop in (75, 310, 600):
            rows = slice(stop - (window or stop), stop)
            exact = exact_values(a[rows], y[rows], weights[rows])
            assert_close(a[rows] @ fit.coef[stop - 1], exact, (window, stop), ulps=100)


@both_precisions
def test_constraints_that_are_sums_of_others(isa, rng, dtype):
    a, y = rng.integers(-4, 5, (30, 6)).astype(dtype), rng.standard_normal(30).astype(dtype)
    a[[9, 29]] = a[0] + a[14], a[0] - 3 * a[14] + a[20]
    weights = rng.uniform(1, 3, 30)
    weights[[0, 9, 14, 20, 29]] *= 1e22
    exact = exact_values(a, y, weights)
    for name, fit in every_route(a, y, weights=weights):
        assert_close(a @ fit.coef, exact, name, ulps=100)


@both_precisions
def test_a_short_rank_and_a_heavy_row_of_zeros(isa, rng, dtype):
    a, y, weights = constrained(rng, dtype, 30, 4, [1e20])
    a[0], weights[0] = 0, 1e28
    exact, twice = exact_values(a, y, weights), a[:, [0, 1, 1, 2, 3]]
    for name, fit in every_route(twice, y, weights=weights):
        assert fit.rank == 4, name
        assert_close(twice @ fit.coef, exact, name)


@both_precisions
@pytest.mark.parametrize(
    "ridge", [[1e24, 0, 0, 0], [1e12, 0, 1, 0], [1, 1, 1, 1], [1e30] * 2 + [0] * 2]
)
def test_a_ridge_that_contradicts_the_heavy_rows(isa, rng, dtype, ridge):
    a, y = rng.standard_normal((20, 4)).astype(dtype), rng.standard_normal(20).astype(dtype)
    a[1:3], a[1, 0] = a[0], 0
    weights = np.r_[1e24, 2e24, 3e24, np.ones(17)]
    exact = exact_values(np.r_[a, np.eye(4)], np.r_[y, np.zeros(4)], np.r_[weights, ridge])[:20]
    for name, fit in every_route(a, y, weights=weights, ridge=ridge):
        assert_close(a @ fit.coef, exact, name)
        assert_close(fit.rss, weights @ (y - exact) ** 2, name, ulps=200)


def test_complex_rows_and_their_neighbours(isa, rng, dtype):
    a, y, weights = constrained(rng, np.float32, 20, 4, [1e12 if is_single(dtype) else 1e25])
    exact = exact_values(a, y, weights)
    turns = 1j ** np.arange(4) * (1 + 1j) if np.dtype(dtype).kind == "c" else 1
    a, y = (a * turns).astype(dtype), y.astype(dtype)
    for name, fit in every_route(a, y, weights=weights):
        assert np.abs(a @ fit.coef - exact).max() < 100 * eps(dtype), name
    # With a short rank, even weights also take the pivoted path.
    a, even = a[:, [0, 1, 2, 2]], np.ones((19, 20))
    mixed = np.where(np.arange(19)[:, None] % 2, weights, even)
    for ridge in (0, 1e-30):
        coef, plain, stiff = (
            hh.fit(a, y, weights=w, ridge=ridge).coef for w in (mixed, even, even * weights)
        )
        assert_same_bits(coef[::2], plain[::2])
        assert_same_bits(coef[1::2], stiff[1::2])
