"""Blank matrices and triangles, whose entries show their verdict; and inverses with zeros."""

import numpy as np
import pytest
from support import assert_same_bits, eps, random_array, widen

import householder as hh
from householder._runtime.routes import routes

each_engine = pytest.mark.parametrize("engine", ["solve_lanes", "solve_matrix"])


def assert_backward_stable(a, x, b):
    terms = np.abs(widen(a)) @ np.abs(widen(x)) + np.abs(b) + np.finfo(a.dtype).tiny
    assert (np.abs(b - widen(a) @ widen(x)) <= 40 * eps(a.dtype) * terms).all()


@each_engine
@pytest.mark.parametrize(("n", "k"), [(1, 1), (4, 1), (4, 4), (11, 1), (11, 3)])
def test_blank_matrices_beside_hard_ones(engine, n, k, dtype, rng):
    a, b = random_array(rng, (60, n, n), dtype), random_array(rng, (60, n, k), dtype)
    a *= 10 ** rng.uniform(-3, 3, a.shape)  # so that their neighbours need corrections
    place = np.arange(60)
    zero, nan, tiny = place % 5 == 0, place % 5 == 2, place == 4
    with routes(engine):
        clean = hh.solve(a, b, on_singular="nan")
        a[zero], a[nan, -1, 0], a[7, -1, 0], b[10, -1, 0] = 0, np.nan, np.inf, np.nan
        a[tiny] = np.finfo(dtype).tiny * np.eye(n)[::-1]
        b[tiny] = np.finfo(dtype).tiny
        x, basic = (hh.solve(a, b, on_singular=choice) for choice in ("nan", "zero"))
        with pytest.raises(hh.SingularMatrixError) as caught:
            hh.solve(a, b)
    assert caught.value.indices == [(i,) for i in place[zero]]
    assert np.isnan(x[zero | nan]).all()
    assert np.isnan(basic[nan]).all()
    assert np.isnan(basic[10, :, 0]).all()
    basic[10, :, 0] = 0
    assert not basic[zero].any()
    np.testing.assert_allclose(x[tiny], 1, 10 * eps(dtype))
    rest = ~(zero | nan | tiny)
    assert_same_bits(x[rest], clean[rest])


@each_engine
@pytest.mark.parametrize("n", [5, 12, 41])
def test_triangles_among_other_matrices(engine, n, dtype, rng):
    dense = random_array(rng, (40, n, n), dtype)
    kinds = rng.integers(0, 4, (40, 1, 1))
    nearly = np.tril(dense) + np.eye(n, k=1, dtype=dtype) * (np.arange(n) == 1)
    nearly += 9 * np.eye(n, dtype=dtype)
    a = np.choose(kinds, [dense, np.tril(dense), np.triu(dense), nearly])
    b = random_array(rng, (40, n, 1), dtype)
    with routes(engine):
        inverse, x = hh.inv(a), hh.solve(a, b)
        for kind in range(4):
            chosen = kinds[:, 0, 0] == kind
            others = np.where(kinds == kind, a, dense[::-1])
            assert_same_bits(hh.inv(others)[chosen], inverse[chosen])
    assert_backward_stable(a, inverse, np.eye(n))
    assert_backward_stable(a, x, b)
    assert not np.triu(inverse[kinds[:, 0, 0] == 1], 1).any()
    assert not np.tril(inverse[kinds[:, 0, 0] == 2], -1).any()


@each_engine
@pytest.mark.parametrize("lower", [False, True])
def test_only_a_zero_on_its_diagonal_makes_a_triangle_singular(engine, lower, dtype):
    n, limits = 30, np.finfo(dtype)
    a = np.tile((np.eye(n) - 8 * np.eye(n, k=1)).astype(dtype), (5, 1, 1))  # the condition is 8^30
    a[1, 7, 7], a[2, 3, 9] = 0, np.nan
    a[3] *= limits.tiny * 2**90
    a[4] *= limits.max / 16
    a, powers = a.mT if lower else a, np.triu(8.0 ** (np.arange(n) - np.arange(n)[:, None]))
    with routes(engine):
        inverse = hh.inv(a, on_singular="nan")
        with pytest.raises(hh.SingularMatrixError) as caught:
            hh.inv(a)
    assert caught.value.indices == [(1,)]
    assert np.isnan(inverse[1:3]).all()
    for system in 0, 3, 4:
        expected = (powers.T if lower else powers) / float(a[system, 0, 0].real)
        np.testing.assert_allclose(inverse[system], expected, 200 * eps(dtype))


@pytest.mark.parametrize("decay", [0.5, 0.9])
def test_a_banded_inverse_passes_the_check_column_by_column(decay, dtype, rng):
    n = 90
    a = (decay ** np.abs(np.arange(n) - np.arange(n)[:, None])).astype(dtype)
    sides = np.where(np.arange(n) % 3 == 0, np.eye(n), rng.normal(size=(n, n))).astype(dtype)
    with routes("solve_matrix"):
        inverse, x = hh.inv(a), hh.solve(a, sides)
    assert_backward_stable(a, inverse, np.eye(n))
    assert_same_bits(x[:, ::3], inverse[:, ::3])


def test_a_tiny_unknown_that_a_row_determines_is_not_taken_for_rounding(dtype, rng):
    n, small = 40, eps(dtype) ** 2
    a = random_array(rng, (n, n), dtype) + 20 * np.eye(n, dtype=dtype)
    a[3] = np.arange(n) == 5
    b = random_array(rng, n, dtype)
    b[3] = small
    with routes("solve_matrix"):
        np.testing.assert_allclose(hh.solve(a, b)[5], small, 40 * eps(dtype))
