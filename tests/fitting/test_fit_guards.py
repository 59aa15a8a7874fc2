"""Walks ridge, weights, dependence and wide systems across the guards of their fast paths."""

import tracemalloc

import numpy as np
import pytest
from support import (
    assert_close,
    assert_same_bits,
    conditioned,
    consistent_ratio,
    eps,
    extreme_scale,
    is_single,
    least_squares_ratio,
    random_array,
    widen,
)
from support.designs import exact_values
from support.fits import assert_fit, expected_fit, pick

import householder as hh

both_precisions = pytest.mark.parametrize("dtype", ["float32", "float64"])


def least_norm(a, b):
    """NumPy's SVD of a long, wide matrix is less accurate than its QR."""
    q, r = np.linalg.qr(widen(a).conj().T)
    return q @ np.linalg.solve(r.conj().T, b)


def assert_independent(call, *arrays):
    """Each system keeps its bits among neighbours that take other paths."""
    order = np.random.default_rng(0).permutation(len(arrays[0]))
    assert_same_bits(call(*(x[order] for x in arrays)), call(*arrays)[order])


@pytest.mark.parametrize("shape", [(32, 8), (5, 8), (40, 13)])
def test_ridge_of_every_strength(isa, rng, dtype, shape):
    a, y = random_array(rng, (25, *shape), dtype), random_array(rng, (25, shape[0]), dtype)
    ridge = np.logspace(-2, 10, 25)[:, None] * rng.uniform(1, 2, shape[1])
    a[::3, :, 2], ridge[1::3, 1] = 0, 0
    fit = hh.fit(a, y, ridge=ridge)
    for i in range(25):
        assert_fit(pick(fit, i), expected_fit(a[i], y[i], ridge=ridge[i]), i)
    assert_independent(lambda a, y, ridge: hh.fit(a, y, ridge=ridge).coef, a, y, ridge)


def test_a_faint_or_crushing_ridge_keeps_every_digit(isa, rng, dtype):
    a, y = conditioned(rng, (24, 4, 7), dtype), random_array(rng, (24, 4), dtype)
    ridge = np.geomspace(eps(dtype) ** 1.25, 1e15, 24)[:, None]
    adjoint = widen(a).conj().mT
    dual = np.linalg.solve(widen(a) @ adjoint + ridge[..., None] * np.eye(4), y[..., None])
    for coef, exact in zip(hh.fit(a, y, ridge=ridge).coef, adjoint @ dual, strict=True):
        assert_close(coef, exact[:, 0], ulps=100 if is_single(dtype) else 1000)


@both_precisions
def test_a_kernel_that_narrows_to_fewer_rows_than_columns(isa, rng, dtype):
    a, y = rng.standard_normal((24, 5)).astype(dtype), rng.standard_normal(24).astype(dtype)
    places = rng.permutation(np.linspace(0, 1, 24))
    weights = np.exp(-np.geomspace(5, 3000, 20)[:, None] * places**2) + 1e-40
    fit = hh.fit(a, y, weights=weights)
    for coef, rss, row in zip(fit.coef, fit.rss, weights, strict=True):
        exact = exact_values(a, y, row)
        assert_close(a @ coef, exact, ulps=300 if is_single(dtype) else 3000)
        if rss > 1e-12:  # below that, the exact values' own rounding shows
            np.testing.assert_allclose(
                rss, row @ (y - exact) ** 2, 1e-3 if is_single(dtype) else 1e-9
            )
    assert_independent(lambda weights: hh.fit(a, y, weights=weights).coef, weights)


def test_heavy_rows_that_fit_exactly_leave_the_light_residuals(isa, rng, dtype):
    a, y = conditioned(rng, (9, 12, 3), dtype), random_array(rng, (9, 12), dtype)
    a[:, -3:] = conditioned(rng, (9, 3, 3), dtype)
    light = widen(y) - (a @ np.linalg.solve(widen(a[:, -3:]), y[:, -3:, None]))[..., 0]
    fit = hh.fit(a, y, weights=np.r_[np.ones(9), np.full(3, 1e12 if is_single(dtype) else 1e30)])
    assert_close(fit.rss, (np.abs(light[:, :9]) ** 2).sum(axis=1))


@pytest.mark.parametrize("dependent", [[7], [2], [1, 4, 5]])
def test_dependent_columns_from_modest_sums_to_huge_ones(isa, rng, dtype, dependent):
    a, b = random_array(rng, (24, 32, 8), dtype), random_array(rng, (24, 32, 2), dtype)
    for column in dependent:  # column 0 is nearly parallel to the one that it depends on
        a[..., column] = a[..., 0] * 2 + a[..., column - 1] * 2.0 ** -(np.arange(24)[:, None] // 3)
    x, rss, rank, _ = hh.lstsq(a, b)
    assert (rank == 8 - len(dependent)).all() and least_squares_ratio(a, b, x) < 30
    assert_close(rss, (np.abs(b - widen(a) @ x) ** 2).sum(axis=1), ulps=300)
    exact = np.linalg.pinv(widen(a), rtol=100 * eps(dtype)) @ b
    assert_close(x, exact, ulps=3000)
    assert_fit(hh.fit(a, b[..., 0]), expected_fit(a, b[..., 0]))
    assert_independent(lambda a, b: hh.lstsq(a, b).x, a, b)


def test_a_column_that_nears_dependence(isa, rng, dtype):
    a, b = random_array(rng, (48, 32, 6), dtype), random_array(rng, (48, 32), dtype)
    gaps = np.geomspace(1, 1e5, 48) * eps(dtype)
    a[..., 3] = a[..., 0] - a[..., 1] + gaps[:, None] * a[..., 3]
    values = np.linalg.svd(widen(a) / np.linalg.norm(a, axis=1, keepdims=True), compute_uv=False)
    margin = values[:, -1] / values[:, 0] / (32 * eps(dtype))
    rank = hh.lstsq(a, b, vector=True).rank
    assert set(rank[margin < 0.7]) == {5} and set(rank[margin > 1.5]) == {6}


def test_a_column_that_is_zero_or_only_tiny(isa, rng, dtype):
    a, y = random_array(rng, (18, 30, 12), dtype), random_array(rng, (18, 30), dtype)
    weights = 10 ** rng.uniform(-3, 0, (18, 30))
    a[:, :20, 4], weights[::3, 20:] = 0, 0
    expected = expected_fit(a, y, weights)
    assert_fit(hh.fit(a, y, weights=weights), expected)
    a[::3, :, 4] = 0
    assert_fit(hh.fit(a, y), expected_fit(a, y))
    a[..., 4] /= extreme_scale(dtype)
    assert (hh.fit(np.roll(a, -4, axis=2), y).rank == np.where(np.arange(18) % 3, 12, 11)).all()
    assert (hh.fit(a, y, weights=weights).rank == np.where(np.arange(18) % 3, 12, 11)).all()


@pytest.mark.parametrize("shape", [(6, 7), (8, 32), (1, 3), (11, 70)])
def test_wide_systems_of_every_condition(isa, rng, dtype, shape):
    m, n = shape
    conditions = np.geomspace(1, 1e-2 / (n * eps(dtype)), 16)
    a = np.stack([conditioned(rng, shape, dtype, condition) for condition in conditions] * 2)
    b = random_array(rng, (32, m, 2), dtype)
    a[16:20, :, 0] = 0
    a[20:24] *= np.geomspace(1, 100, n, dtype=np.float32)
    a[24:28, 0], a[28] = a[24:28, -1], a[0] * extreme_scale(dtype)
    x, rss, rank, _ = hh.lstsq(a, b)
    whole = np.r_[:24, 28:32]
    assert (rank[whole] == m).all() and (rank[24:28] == max(m - 1, 1)).all()
    assert consistent_ratio(a[whole], b[whole], x[whole]) < 30 and not rss[whole].any()
    assert_close(x[:3], np.linalg.pinv(widen(a[:3])) @ b[:3], ulps=50 * conditions[2])
    assert not x[16:20, 0].any()
    assert_fit(hh.fit(a[:3], b[:3, :, 0]), expected_fit(a[:3], b[:3, :, 0]))
    assert_independent(lambda a, b: hh.lstsq(a, b).x, a, b)


@pytest.mark.parametrize("condition", [2, 200, 1e4, np.inf])
def test_one_matrix_of_long_rows(isa, rng, dtype, condition):
    a = conditioned(rng, (3, 5001), dtype, min(condition, 1e4))
    b = random_array(rng, (3, 3), dtype)
    if condition == np.inf:
        a[2], b[2] = a[0], b[0]
    b[:, 1] *= extreme_scale(dtype)
    x, _, rank, _ = hh.lstsq(a, np.c_[b, np.full(3, np.nan, dtype)])
    assert rank == 2 + (condition < np.inf) and np.isnan(x[:, 3]).all()
    x[:, 1], b[:, 1] = x[:, 1] / extreme_scale(dtype), b[:, 1] / extreme_scale(dtype)
    assert consistent_ratio(a, b, x[:, :3]) * 5001 < 3000
    rows = slice(int(rank))
    assert_close(x[:, :3], least_norm(a[rows], b[rows]), ulps=50 * min(condition, 1e4))
    lengths = np.linalg.norm(widen(a), axis=0)
    exact = least_norm(a[rows] / lengths, b[rows, 0]) / lengths
    assert_close(hh.fit(a, b[:, 0]).coef, exact, ulps=50 * min(condition, 1e4))


def test_long_rows_are_not_copied(rng):
    a = rng.standard_normal((3, 300_000))
    tracemalloc.start()
    try:
        x = hh.lstsq(a, np.ones(3)).x
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak - x.nbytes < a.nbytes
    assert_close(a @ x, np.ones(3))


@pytest.mark.parametrize("spread", [None, 3, 1e3, 1e9])
def test_pieces_of_many_columns(isa, rng, dtype, spread):
    a, y = random_array(rng, (260, 70), dtype), random_array(rng, 260, dtype)
    weights = None if spread is None else np.where(np.arange(260) % 2, spread, 1.0)
    a[7, 3] = np.nan
    for scale in (1, extreme_scale(dtype)):
        total = hh.Accumulator()
        for rows in np.split(np.arange(260), [40, 150]):
            piece = None if weights is None else weights[rows]
            total.add(a[rows] / scale, y[rows], weights=piece, nan_policy="omit")
        fit, whole = total.fit(), hh.fit(a, y, weights=weights, nan_policy="omit")
        assert (fit.rank, fit.nobs) == (70, 259)
        assert_close(fit.coef / scale, whole.coef, ulps=200)
        assert_close(fit.rss, whole.rss)
