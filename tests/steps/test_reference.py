"""The plain loops of steps/reference.pyx against LAPACK, and every SIMD build against them."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import get_lapack_funcs, solve_triangular
from support import (
    LAYOUTS,
    assert_close,
    assert_same_bits,
    conditioned,
    eps,
    random_array,
    sweep_ulps,
    widen,
)

import householder as hh
from householder._kernels.steps import reference
from householder._runtime.routes import routes

# Sizes with code of their own, paired sweeps, several panels, and sums in blocks.
TALL = [(1, 1), (2, 2), (4, 4), (8, 8), (9, 4), (17, 17), (40, 15), (110, 100), (600, 3)]
SHAPES = [*TALL, (1, 3), (5, 20)]
ENGINES = ["lanes", "matrix"]


def reduce(a, steps=None, layout=np.array):
    """A copy of `a` after the first two steps on so many columns, and tau."""
    packed = layout(a)
    tau = layout(np.zeros(min(a.shape) if steps is None else steps, a.dtype))
    for j in range(len(tau)):
        reference.make_reflector(packed, j, tau)
        reference.update_trailing(packed, j, tau)
    return packed, tau


def substitute(r, b):
    x = np.array(b)
    assert not reference.back_substitute(r, x)
    return x


def batch_of(rng, m, n, dtype):
    """Small systems fill more than one tile of any build."""
    return conditioned(rng, (17 if m * n < 1000 else 2, m, n), dtype)


def times_two_to(exponent, x):
    """Exact, unless an entry leaves the normal range. The exponents broadcast."""
    scaled, exponent = np.empty_like(x), np.asarray(exponent, np.intc)
    scaled.real = np.ldexp(x.real, exponent)
    if x.dtype.kind == "c":
        scaled.imag = np.ldexp(x.imag, exponent)
    return scaled


def whole_numbers(rng, shape, dtype):
    """Parts from -7 to 7, which stay exact at any scale."""
    real, imaginary = rng.integers(-7, 8, (2, *shape))
    return (real + 1j * imaginary if dtype.kind == "c" else real).astype(dtype)


@pytest.mark.parametrize("engine", ENGINES)
def test_factor_takes_the_first_two_steps(isa, dtype, rng, engine):
    for m, n in SHAPES:
        a = batch_of(rng, m, n, dtype)
        with routes(f"factor_{engine}"):
            factors = hh.factor(a)
        packed, tau = map(np.array, zip(*map(reduce, a), strict=True))
        assert_close(factors.packed, packed, (m, n), ulps=sweep_ulps(m, n))
        assert_close(factors.tau, tau, (m, n), ulps=sweep_ulps(m, n))


@pytest.mark.parametrize("engine", ENGINES)
def test_apply_q_takes_the_second(isa, dtype, rng, engine):
    for m, n in TALL:
        a = batch_of(rng, m, n, dtype)
        b = random_array(rng, (len(a), m, 9), dtype)
        factors = hh.factor(a)
        expected = np.concatenate([factors.packed, b], axis=-1)
        for augmented, tau in zip(expected, factors.tau, strict=True):
            for j in range(n):
                stored = augmented[:, j + 1 : n].copy()
                reference.update_trailing(augmented, j, tau)
                augmented[:, j + 1 : n] = stored  # the later reflectors, which it has updated too
        with routes(f"apply_{engine}"):
            product = factors.apply_q(b, adjoint=True, vector=False)
        assert_close(product, expected[..., n:], (m, n), ulps=sweep_ulps(m, n))


@pytest.mark.parametrize("engine", ENGINES)
def test_solve_triangular_takes_the_third(isa, dtype, rng, engine):
    for _, n in TALL:
        r = np.array([reduce(a)[0] for a in batch_of(rng, n, n, dtype)])
        r *= np.exp(1j * np.arange(n)).astype(dtype) if dtype.kind == "c" else 1
        b = random_array(rng, (len(r), n), dtype)
        with routes(f"apply_{engine}"):
            x = hh.solve_triangular(r, b, vector=True)
        assert_close(x, list(map(substitute, r, b)), n, ulps=sweep_ulps(n, n))


@pytest.mark.parametrize("route", [None, "fit_lanes", "fit_matrix"])
def test_lstsq_takes_all_three(isa, dtype, rng, route):
    for m, n in TALL:
        a = batch_of(rng, m, n, dtype)
        b = random_array(rng, (len(a), m), dtype)
        with routes(route):
            result = hh.lstsq(a, b, vector=True)
        reduced = np.array([reduce(each, n)[0] for each in np.dstack([a, b])])
        x = [substitute(each[:n, :n], each[:n, n]) for each in reduced]
        assert_close(result.x, x, (m, n), ulps=sweep_ulps(m, n))
        rss = (np.abs(reduced[:, n:, n]) ** 2).sum(axis=-1)
        assert_close(result.residuals, rss, (m, n), ulps=sweep_ulps(m, n))


@pytest.mark.parametrize("layout", ["c", "fortran", "reversed", "spaced"])
def test_the_loops_agree_with_lapack(dtype, rng, layout):
    lay = LAYOUTS[layout]
    for m, n in SHAPES:
        a = conditioned(rng, (m, n), dtype)
        packed, tau = reduce(a, layout=lay)
        expected_packed, expected_tau, *_ = get_lapack_funcs("geqrf", [widen(a)])(widen(a))
        assert_close(packed, expected_packed, (m, n), ulps=sweep_ulps(m, n))
        assert_close(tau, expected_tau, (m, n), ulps=sweep_ulps(m, n))
        r, b = packed[: len(tau), : len(tau)], random_array(rng, len(tau), dtype)
        x = lay(b)
        assert not reference.back_substitute(r, x)
        assert_close(x, solve_triangular(widen(r), b), (m, n), ulps=sweep_ulps(m, n))


def test_signs_and_identities_are_lapacks(dtype):
    tiny = np.finfo(dtype).tiny
    columns = [[0, 0], [3, 0], [-3, 0], [0.0, 1], [-0.0, 1], [1, tiny], [2]]
    for column in columns + ([[1j, 0], [-1j], [1j, 1]] if dtype.kind == "c" else []):
        a = np.array(column, dtype)[:, None]
        expected = get_lapack_funcs("geqrf", [a])(a)[:2]
        for found, wanted in zip(reduce(a), expected, strict=True):
            assert_close(found, wanted, column, ulps=4)


def test_each_column_may_have_any_scale(dtype, rng):
    limits, a = np.finfo(dtype), whole_numbers(rng, (6, 2), dtype)
    packed, tau = reduce(a, 1)
    exponents = [limits.minexp - limits.nmant, limits.minexp, 0, limits.maxexp - 5]
    exponents += [limits.minexp // 2, limits.maxexp // 2]
    for pair in product(exponents, repeat=2):
        found, found_tau = reduce(times_two_to(pair, a), 1)
        expected = times_two_to(pair, packed)
        expected[1:, 0] = packed[1:, 0]  # v has no scale
        assert_same_bits(found_tau, tau)
        assert np.abs(found - expected).max() <= 2 * limits.smallest_subnormal, pair


def test_a_column_may_be_as_long_as_the_largest_number(dtype):
    length = np.finfo(dtype).max * np.float64(0.99)
    packed, tau = reduce((np.array([[0.6, 0.6], [0.8, 0.8]]) * length).astype(dtype), 1)
    assert_close(packed[0] / 2**20, np.full(2, -length / 2**20))
    assert_close(np.array([packed[1, 0], tau[0]]), [0.5, 1.6])
    assert abs(packed[1, 1]) < 4 * eps(dtype) * length


def test_small_entries_outlast_large_ones_in_their_column(dtype):
    large = 2.0 ** (np.finfo(dtype).maxexp * 5 // 8)
    a = np.array([[1, large], [0, 1 / large]], dtype)
    np.testing.assert_array_equal(reduce(a)[0], a)


def test_a_triangles_rows_and_columns_may_have_any_scale(dtype, rng):
    limits = np.finfo(dtype)
    r = np.triu(whole_numbers(rng, (3, 3), dtype), 1) + np.diag([3, 5, 7]).astype(dtype)
    b = whole_numbers(rng, (3,), dtype)
    x, bottom, top = substitute(r, b), limits.minexp - limits.nmant, limits.maxexp - 8
    for rows, columns in [
        ([bottom] * 3, [0, 0, 0]),
        ([top] * 3, [0, 0, 0]),
        ([top, bottom, 0], [0, 0, 0]),
        ([0, 0, 0], [8 - top, top - 8, 0]),
        ([0, 0, 0], [top - 8, 8 - top, 0]),
    ]:
        found = substitute(times_two_to(np.add.outer(rows, columns), r), times_two_to(rows, b))
        assert_close(times_two_to(columns, found), x, (rows, columns), ulps=4)


def test_a_product_may_overflow_where_the_unknown_does_not(dtype):
    large = 2.0 ** (np.finfo(dtype).maxexp - 2)
    x = substitute(np.array([[large, large], [0, 1]], dtype), np.array([0, large], dtype))
    np.testing.assert_array_equal(x, [-large, large])


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_nan_and_inf_make_nan_of_their_column_alone(dtype, bad):
    for row in range(3):
        a = np.eye(3, dtype=dtype)
        a[row, 1] = bad
        packed, tau = reduce(a, 1)
        assert np.isnan(packed[:, 1]).all() and np.isfinite(packed[:, ::2]).all()
        packed, tau = reduce(a[:, 1:], 1)
        assert np.isnan(packed).all() and np.isnan(tau).all()


@pytest.mark.parametrize(
    ("r", "b", "singular"),
    [
        ([[1, 1], [0, 0]], [1, 1], True),
        ([[0, 1], [0, 1]], [np.nan, 1], True),
        ([[0, np.nan], [0, 1]], [1, 1], False),
        ([[np.inf, 1], [0, 1]], [1, 1], False),
        ([[1, 1], [0, 1]], [np.inf, 1], False),
    ],
)
def test_a_triangle_with_no_solution_gives_nan(dtype, r, b, singular):
    x = np.array(b, dtype)
    assert reference.back_substitute(np.array(r, dtype), x) is singular
    assert np.isnan(x).all()


def test_nothing_below_the_diagonal_is_read(dtype):
    x = substitute(np.array([[2, 2], [np.nan, 4]], dtype), np.array([6, 8], dtype))
    np.testing.assert_array_equal(x, [1, 2])
