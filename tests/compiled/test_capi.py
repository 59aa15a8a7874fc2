"""The routines of the compiled interface, called through ctypes, which releases the GIL."""

import ctypes
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import LAYOUTS, assert_close, assert_same_bits, conditioned, random_array, real_dtype
from support.capi import (
    ADJOINT,
    BAD_ARGUMENT,
    LOWER,
    NATIVE,
    NEEDS_SCRATCH,
    NO_FLAGS,
    OK,
    OMIT_NAN,
    SINGULAR,
    ZERO_SINGULAR,
    assert_lstsq_as_in_python,
    call,
    fit,
    lstsq,
    solve,
)
from support.systems import SYSTEMS, backward_error

import householder as hh


@pytest.mark.parametrize("layout", NATIVE)
@pytest.mark.parametrize(("count", "n", "k"), [(1, 4, 1), (37, 3, 1), (9, 7, 3), (1, 70, 2)])
def test_solvers_in_any_strides(rng, dtype, layout, count, n, k):
    lay = LAYOUTS[layout]
    a, b = conditioned(rng, (count, n, n), dtype), random_array(rng, (count, n, k), dtype)
    status, x, rank = solve(lay(a), lay(b), lay(0 * b))
    assert status == OK and (rank == n).all()
    assert_close(a @ x, b)
    assert_lstsq_as_in_python(lay(a[..., :-1]), lay(b), lay)
    assert_lstsq_as_in_python(lay(a[:, :-1]), lay(b[:, :-1]), lay)


@pytest.mark.parametrize("layout", NATIVE)
@pytest.mark.parametrize("shape", [(11, 5, 3), (2, 3, 6), (1, 90, 70)])
@pytest.mark.parametrize("pivoting", [False, True])
def test_factor_in_place_then_apply_q(rng, dtype, layout, shape, pivoting):
    a, (count, m, n) = random_array(rng, shape, dtype), shape
    packed, tau = LAYOUTS[layout](a), LAYOUTS[layout](np.zeros((count, min(m, n)), dtype))
    perm = np.zeros((count, n), np.int64) if pivoting else None
    assert call("factor", shape, (packed, packed, tau), perm) == OK
    c = np.triu(packed)
    assert call("apply_q", (*shape, n), (packed, tau, c, c), NO_FLAGS) == OK
    assert_close(c, np.take_along_axis(a, perm[:, None], -1) if pivoting else a)
    assert call("apply_q", (*shape, n), (packed, tau, c, c), ctypes.c_int(ADJOINT)) == OK
    assert_close(c, np.triu(packed))


@pytest.mark.parametrize("flags", [0, ADJOINT, LOWER, ADJOINT | LOWER])
def test_triangular(rng, dtype, flags):
    r = random_array(rng, (6, 5, 5), dtype) + 9 * np.eye(5, dtype=dtype)
    b = random_array(rng, (6, 5, 2), dtype)
    status, x, _ = solve(r, b, flags=flags, routine="solve_triangular")
    triangle = np.tril(r) if flags & LOWER else np.triu(r)
    assert status == OK
    assert_close((triangle.conj().mT if flags & ADJOINT else triangle) @ x, b)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("layout", ["c", "fortran", "reversed"])
def test_one_matrix_for_the_whole_batch(rng, dtype, k, layout):
    a = np.broadcast_to(conditioned(rng, (6, 4), dtype), (21, 6, 4))
    b = LAYOUTS[layout](random_array(rng, (21, 6, k), dtype))
    assert_lstsq_as_in_python(a, b, LAYOUTS[layout])
    factors = hh.factor(a[0])
    packed, tau = np.broadcast_to(factors.packed, a.shape), np.broadcast_to(factors.tau, (21, 4))
    x = np.zeros_like(b)
    assert call("apply_q", (21, 6, 4, k), (packed, tau, b, x), NO_FLAGS) == OK
    assert_close(x, factors.apply_q(b))


@pytest.mark.parametrize("routine", ["solve", "solve_triangular"])
def test_bad_systems_harm_no_other(dtype, routine):
    a = np.array([np.eye(2), [[1, 0], [0, 0]], [[np.nan, 0], [0, 1]]], dtype)
    b = np.ones((3, 2, 1), dtype)
    status, x, rank = solve(a, b, routine=routine)
    assert (status, rank.tolist()) == (SINGULAR, [2, 1, -1])
    assert (x[0] == 1).all() and np.isnan(x[1:]).all()
    status, x, _ = solve(a, b, flags=ZERO_SINGULAR, routine=routine)
    assert (status, x[1, :, 0].tolist()) == (SINGULAR, [1, 0])
    assert solve(a[::2], b[::2], routine=routine)[0] == OK


@pytest.mark.parametrize("name", SYSTEMS)
def test_solve_in_any_units(dtype, name):
    """Python's `solve` is held to LU's backward error on these systems, and C to Python's."""
    a, b = (x.astype(dtype) for x in SYSTEMS[name](np.random.default_rng(7), 40))
    expected = hh.solve(a, b, vector=True, on_singular="nan")
    solved = ~np.isnan(expected[:, 0])
    limit = 10 * backward_error(a, b, expected)[solved].max() + 30
    alone = np.concatenate([solve(a[[i]], b[[i], :, None])[1] for i in range(len(a))])
    assert_same_bits(solve(a, b[..., None])[1][..., 0], expected)
    assert solved.mean() > 0.9 and backward_error(a, b, alone[..., 0])[solved].max() < limit


def assert_fit_as_in_python(a, y, weights, flags=0, **options):
    status, coef, rss, rank, nobs = fit(a, y, weights, flags, **options)
    expected = hh.fit(a, y, weights=weights, nan_policy="omit" if flags else "propagate")
    known = ~np.isnan(expected.coef).any(-1)
    assert status == OK and np.isnan(coef[~known]).all()
    assert_close(coef[known], expected.coef[known])
    np.testing.assert_allclose(rss, expected.rss, rtol=1e-4, atol=1e-8)
    np.testing.assert_array_equal([rank, nobs], [expected.rank, expected.nobs])


@pytest.mark.parametrize("layout", NATIVE)
@pytest.mark.parametrize("shape", [(1, 9, 3), (21, 30, 4), (1, 150, 60)])
def test_fit_with_weights_and_gaps(rng, dtype, layout, shape):
    lay, (count, m, n) = LAYOUTS[layout], shape
    a, y = conditioned(rng, shape, dtype), random_array(rng, (count, m), dtype)
    weights = rng.uniform(0.5, 1, (count, m)).astype(real_dtype(dtype))
    y[::2, 1], weights[::4, 1], weights[2::7] = np.nan, -0.0, 0
    shared = [np.broadcast_to(x[0], x.shape) for x in (a, weights)]
    for design in lay(a), shared[0]:
        for factors in None, lay(weights), shared[1]:
            for flags in 0, OMIT_NAN:
                coef = lay(np.zeros((count, n), dtype))
                assert_fit_as_in_python(design, lay(y), factors, flags, coef=coef)


def test_fit_ignores_units_and_refuses_negative_weights(dtype):
    a, y = np.diag([1, 1e-20]).astype(dtype)[None], np.ones((1, 2), dtype)
    assert [fit(a, y, rcond=rcond)[3][0] for rcond in (-1, 1e-3)] == [2, 1]
    for weight in -1e-40, -1, -np.inf:
        status, coef, rss, *_ = fit(a, y, np.array([[1, weight]], real_dtype(dtype)))
        assert (status, rss[0]) == (BAD_ARGUMENT, -1) and not coef.any()
    status, coef, *_ = fit(a, y, np.array([[1, -np.nan]], real_dtype(dtype)))
    assert status == OK and np.isnan(coef).all()
    assert fit(a, y, flags=LOWER)[0] == BAD_ARGUMENT


@pytest.mark.parametrize("layout", NATIVE)
@pytest.mark.parametrize("dtype", [np.dtype("f"), np.dtype("d")], ids=str)
@pytest.mark.parametrize("shape", [(1, 9, 3), (21, 12, 5), (5, 4, 7), (2, 0, 2), (2, 3, 0)])
def test_nnls(rng, dtype, layout, shape):
    lay, (count, m, n) = LAYOUTS[layout], shape
    a, b = random_array(rng, shape, dtype), random_array(rng, (count, m), dtype)
    b[1:2, :1] = np.nan
    for design in lay(a), np.broadcast_to(a[0], shape):
        x, rnorm, converged = (
            lay(np.ones((count, n), dtype)),
            np.ones(count, dtype),
            np.zeros(count, "?"),
        )
        assert call("nnls", shape, (design, lay(b), x), rnorm, converged) == OK
        for found, expected in zip((x, rnorm), hh.nnls(design, b, vector=True), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)
        np.testing.assert_array_equal(converged, ~np.isnan(rnorm))


def test_rcond():
    a, b = np.diag([1, 1e-6])[None], np.ones((1, 2, 1))
    assert [lstsq(a, b, rcond)[3][0] for rcond in (-1, 1e-9, 1e-3)] == [2, 2, 1]
    assert lstsq(a, b, np.nan)[0] == BAD_ARGUMENT


def test_x_may_be_b_even_when_systems_are_read_twice(rng):
    a, b = conditioned(rng, (40, 4, 4), np.dtype(float)), rng.normal(size=(40, 4, 1))
    b[::3] *= 1e300
    expected = solve(a, b)[1]
    assert_same_bits(solve(a, b, b)[1], expected)


@pytest.mark.parametrize("shape", [(0, 3, 2, 1), (2, 0, 2, 1), (2, 3, 0, 1), (2, 3, 2, 0)])
def test_empty(shape):
    count, m, n, k = shape
    assert_lstsq_as_in_python(np.ones((count, m, n)), np.ones((count, m, k)))


def test_refused_calls_write_nothing():
    a, b, x = np.eye(3)[None], np.ones((1, 3, 1)), np.zeros((1, 3, 1))
    for sizes in (-1, 3, 1), (1, -3, 1), (1, 3, -1), (1, 2**31 - 1, 1):
        assert call("solve", sizes, (a, b, x), None, NO_FLAGS) == BAD_ARGUMENT
    assert call("solve", (1, 3, 1), (None, b, x), None, NO_FLAGS) == BAD_ARGUMENT
    assert solve(a, b, x, flags=LOWER)[0] == BAD_ARGUMENT
    assert solve(a, b, np.broadcast_to(x[:, :1], x.shape))[0] == BAD_ARGUMENT
    status, _, rank = solve(a, b, x, short_by=1)
    assert (status, rank[0]) == (NEEDS_SCRATCH, 99)
    assert not x.any()


def test_threads_share_nothing(rng):
    problems = [
        (rng.normal(size=(2000, n, n)), rng.normal(size=(2000, n, 1))) for n in range(2, 10)
    ]
    expected = [solve(a, b)[1] for a, b in problems]
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda problem: solve(*problem)[1], problems * 5)
    for actual, wanted in zip(results, expected * 5, strict=True):
        assert_same_bits(actual, wanted)
