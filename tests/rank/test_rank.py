"""The rank rules of `lstsq`, and the solution of least norm."""

import numpy as np
import pytest
from support import (
    LINE_DESIGN,
    LINE_SOLUTION,
    LINE_VALUES,
    alone_and_in_a_batch,
    assert_close,
    conditioned,
    eps,
    is_single,
    random_array,
    random_orthonormal,
    widen,
)

import householder as hh

pytestmark = pytest.mark.usefixtures("isa")

# a, b, x, rank, sum of squares
DEFICIENT = {
    "zero column": ([[0, 1], [0, 2], [0, 3]], [2, 4, 6], [0, 2], 1, 0),
    "zero first pivot": (np.diag([0, 1, 1, 1, 1]), np.ones(5), [0, 1, 1, 1, 1], 4, 1),
    "one to nine": (np.arange(1, 10).reshape(3, 3), [1, 4, 7], [5 / 6, 1 / 3, -1 / 6], 2, 0),
    "zero matrix": (np.zeros((2, 1)), [1, 1], [0], 0, 2),
    "equal columns": (np.ones((3, 2)), LINE_VALUES, [7 / 6, 7 / 6], 1, 14 / 3),
    "wide": ([[1, 1, 1], [-1, -1, 1]], [1, 0], [1 / 4, 1 / 4, 1 / 2], 2, 0),
    "wide with equal rows": (np.ones((2, 4)), [1, 3], [1 / 2] * 4, 1, 2),
    # The norm is that of x itself, although the rank is judged with scaled columns.
    "unequal lengths": ([[1, 64]] * 4, [4097] * 4, [1, 64], 1, 0),
}


def ranks(dtype, matrix, rcond=None):
    """The set of ranks that `matrix` gets, alone and in a batch."""
    systems = alone_and_in_a_batch(dtype, matrix, np.ones(len(matrix)))
    return {int(hh.lstsq(a, b, rcond, vector=True).rank[index]) for a, b, index in systems}


@pytest.mark.parametrize("name", DEFICIENT)
def test_small_deficient_problems(dtype, name):
    matrix, values, x, rank, rss = DEFICIENT[name]
    for a, b, index in alone_and_in_a_batch(dtype, matrix, values):
        for _ in range(3):  # what one call leaves in its scratch space must not reach the next
            result = hh.lstsq(a, b, vector=True)
            assert result.rank[index] == rank
            assert_close(result.x[index], x, ulps=100)
            slack = 50 * eps(dtype) * np.linalg.norm(values)
            assert abs(result.residuals[index] ** 0.5 - rss**0.5) <= slack


def test_each_system_has_its_own_rank(dtype):
    a = np.array([LINE_DESIGN, np.ones((3, 2))], dtype)
    x, residuals, rank, _ = hh.lstsq(a, LINE_VALUES.astype(dtype))
    assert rank.tolist() == [2, 1]
    assert_close(x, [LINE_SOLUTION, [7 / 6, 7 / 6]])
    assert_close(residuals, [1 / 6, 14 / 3])


@pytest.mark.parametrize("shape", [(32, 8), (8, 8), (8, 20), (300, 6)])
def test_every_rank_side_by_side(dtype, rng, shape):
    expected = rng.integers(min(shape) + 1, size=70)
    a = np.stack([conditioned(rng, shape, dtype, rank=rank) for rank in expected])
    b = random_array(rng, (70, shape[0], 2), dtype)
    result = hh.lstsq(a, b)
    assert np.array_equal(result.rank, expected)
    assert_close(result.x, np.linalg.pinv(widen(a), 1e-3) @ b, ulps=200)


@pytest.mark.parametrize("perturbation", [0, 25])
def test_kahan_matrix_is_not_of_full_rank(dtype, perturbation):
    """Its diagonal looks harmless; perturbed, it also makes column pivoting leave it alone."""
    unit_triangle = np.eye(100) - np.cos(1) * np.triu(np.ones((100, 100)), 1)
    kahan = np.sin(1) ** np.arange(100)[:, None] * unit_triangle
    kahan += perturbation * eps(float) * np.diag(np.arange(100, 0, -1))
    assert max(ranks(dtype, kahan)) < 100
    kahan, b = kahan.astype(dtype), np.ones(100, dtype)
    # In other units a triangle is regular, and back substitution gets every digit.
    x = hh.solve(kahan, b, on_singular="nan")
    if not (is_single(dtype) and np.isnan(x).all()):  # a few rescalings may not find those units
        assert np.abs(x / hh.solve_triangular(kahan, b) - 1).max() < 100 * eps(dtype)
    assert np.isnan(hh.factor(kahan).solve(b, on_singular="nan")).all()


def test_harmless_diagonal_hides_nothing_in_a_small_matrix(dtype):
    n = 8 if is_single(dtype) else 16
    # With unit columns no diagonal entry is below 1/120, yet the condition is about 31 ** n.
    assert max(ranks(dtype, np.eye(n) - 30 * np.triu(np.ones((n, n)), 1))) < n


def test_given_rcond_is_relative_to_the_matrix_as_it_stands(dtype):
    for scale in (1, 1e-10, 1e10):
        matrix = scale * np.diag([1e-2, 1, 1e-4])
        for rcond, rank in [(None, 3), (0, 3), (1e-5, 3), (1e-3, 2), (1e-1, 1)]:
            assert ranks(dtype, matrix, rcond) == {rank}, (scale, rcond)


def test_given_rcond_cuts_where_numpy_does(dtype, rng):
    for m, n in [(3, 3), (20, 3), (3, 20), (3000, 3)]:
        matrix = conditioned(rng, (m, n), dtype, condition=1e4)
        for rcond in (1e-5, 1e-3, 1e-1):
            expected = np.linalg.lstsq(matrix, np.ones(m), rcond)[2]
            assert ranks(dtype, matrix, rcond) == {expected}, (m, n, rcond)


def test_negative_rcond_is_machine_precision(dtype):
    assert ranks(dtype, np.diag([1, 10 * eps(dtype)]), -1) == {2}
    assert ranks(dtype, np.diag([1, eps(dtype) / 10]), -1) == {1}


def test_zero_rcond_drops_only_exact_zeros(dtype):
    assert ranks(dtype, np.diag([1, 1e-18, 0]), 0) == {2}


def test_short_column_is_noise_by_the_tolerance_of_float64(dtype):
    assert ranks(dtype, np.diag([1, 1e-14])) == {2}
    assert ranks(dtype, np.diag([1, 1e-17])) == {1}


@pytest.mark.parametrize("m", [10, 100, 10_000])
def test_default_tolerance_stops_growing_at_100_rows(dtype, rng, m):
    tolerance = eps(dtype) * min(m, 100)
    first, second = random_orthonormal(rng, (m, 2), dtype).T
    for factor, rank in [(4, 2), (1 / 4, 1)]:
        # Unit columns at a small angle have a reciprocal condition of half that angle.
        matrix = np.column_stack([first, 1024 * (first + 2 * factor * tolerance * second)])
        assert ranks(dtype, matrix) == {rank}, factor


@pytest.mark.parametrize("rcond", [np.nan, "small"])
def test_meaningless_rcond_is_refused(rcond):
    with pytest.raises((TypeError, ValueError)):
        hh.lstsq(LINE_DESIGN, LINE_VALUES, rcond)
