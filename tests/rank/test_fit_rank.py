"""The rank that a fit reports, and the coefficients that it picks when the rank is short."""

import numpy as np
from support import assert_close, conditioned, is_single, random_array, widen
from support.fits import ERRORS, assert_fit, expected_fit, random_problem
from support.routes import assert_every_route, every_route

import householder as hh


def test_least_norm_is_in_unit_columns(isa, dtype):
    # At unit length the two columns are equal, so each explains half of y.
    a, y = np.array([[1, 100]] * 4, dtype), np.array([1, 3, 1, 3], dtype)
    for name, fit in every_route(a, y, **ERRORS):
        assert (fit.rank, fit.nobs) == (1, 4), name
        assert_close(fit.coef * np.array([1, 100], dtype), [1, 1], name)
        assert_close(fit.rss, 4, name)
        assert np.isnan(fit.stderr).all(), name
        assert np.isnan(fit.cov).all(), name


def test_dependent_and_zero_columns(isa, dtype, rng):
    for m, n in [(12, 2), (20, 5), (150, 9), (60, 20)]:
        a, y, weights = random_problem(rng, (m, n), dtype)
        repeated, zero = a.copy(), a.copy()
        repeated[:, -1] = 1024 * a[:, 0]
        zero[:, 0] = 0
        for kind, design in {"repeated": repeated, "zero": zero, "all zero": 0 * a}.items():
            assert_every_route(design, y, (m, n, kind), weights=weights, **ERRORS)


def test_dummy_trap_beside_a_column_of_any_scale(isa, dtype, rng):
    dummy = np.arange(24) % 3 == 0
    a = np.column_stack([np.ones(24), dummy, ~dummy, rng.standard_normal(24)]).astype(dtype)
    y = random_array(rng, 24, dtype)
    fitted = widen(a[:, 1:]) @ np.linalg.lstsq(widen(a[:, 1:]), widen(y))[0]
    for scale in 10.0 ** -np.arange(0, 21, 2):
        design = a * np.array([1, 1, 1, scale], dtype)
        for name, fit in every_route(design, y):
            assert fit.rank == 3, (name, scale)
            assert_close(design @ fit.coef, fitted, (name, scale), ulps=200)


def test_ranks_differ_within_a_batch(isa, dtype, rng):
    a, y, weights = random_problem(rng, (70, 16, 5), dtype)
    ranks = rng.integers(1, 6, 70)
    for design, rank in zip(a, ranks, strict=True):
        design[:, rank:] = 2 * design[:, :1]
    fit = hh.fit(a, y, weights=weights, **ERRORS)
    assert fit.rank.tolist() == ranks.tolist()
    assert_fit(fit, expected_fit(a, y, weights))


def test_ill_conditioned_columns_are_kept(isa, dtype, rng):
    a = conditioned(rng, (20, 4), dtype, 1e3 if is_single(dtype) else 1e11)
    assert_every_route(a, a.sum(axis=1))


def test_long_single_precision_fit_keeps_nearly_parallel_columns(isa, rng):
    # At a tolerance of eps * m, 0.024 here, they would count as one.
    wiggle = rng.choice([-1, 1], 200_000) / 64
    a = np.column_stack([np.ones(200_000), 1 + wiggle]).astype(np.float32)
    fit = hh.fit(a, a.sum(axis=1))
    assert fit.rank == 2
    np.testing.assert_allclose(fit.coef, 1, rtol=1e-2)


def test_kahan_matrix_is_not_of_full_rank(isa):
    rows = np.sin(1.0) ** np.arange(100)[:, None]
    kahan = rows * (np.eye(100) - np.cos(1.0) * np.triu(np.ones((100, 100)), 1))
    assert hh.fit(kahan, np.ones(100)).rank < 100


def test_given_rcond_takes_the_columns_as_they_stand(isa, dtype):
    a = np.array([[1, 0], [0, 1e-4], [1, 0], [0, 1e-4]], dtype)
    y = np.array([1, 2, 3, 4], dtype)
    kept, dropped = (2, [2, 3e4], 4), (1, [2, 0], 22)
    for rcond, (rank, coef, rss) in [(None, kept), (-1, kept), (1e-6, kept), (1e-2, dropped)]:
        for name, fit in every_route(a, y, rcond=rcond, stderr=True):
            assert fit.rank == rank, (name, rcond)
            assert_close(fit.coef, coef, (name, rcond))
            assert_close(fit.rss, rss, (name, rcond))
            assert np.isnan(fit.stderr).tolist() == [False, rank < 2], (name, rcond)


def test_given_rcond_gives_the_plain_least_norm(isa, dtype, rng):
    for m, n, rank in [(12, 4, 2), (3, 7, 3), (40, 10, 9)]:
        a = conditioned(rng, (m, n), dtype, rank=rank) * np.linspace(1, 4, n).astype(dtype)
        y, weights = random_array(rng, m, dtype), rng.uniform(0.5, 2, m)
        root = np.sqrt(weights)
        coef = np.linalg.lstsq(a * root[:, None], y * root, rcond=1e-3)[0]
        for name, fit in every_route(a, y, weights=weights, rcond=1e-3):
            assert fit.rank == rank, (name, m, n)
            # The condition is at most 2 * 4 * 2, and enters squared under a large residual.
            assert_close(fit.coef, coef, (name, m, n), ulps=4 * 16**2)
