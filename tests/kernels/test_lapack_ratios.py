"""LAPACK's scale-free error ratios over its own grid, and over what that grid lacks."""

import functools
import itertools

import numpy as np
import pytest
from support import (
    RATIO_LIMIT,
    adjoint,
    conditioned,
    consistent_ratio,
    factorisation_ratio,
    is_single,
    least_norm_ratio,
    least_squares_ratio,
    orthogonality_ratio,
    random_array,
    widen,
)

import householder as hh

pytestmark = pytest.mark.usefixtures("isa")

SIZES = (0, 1, 2, 3, 5, 10, 50)
SHAPES = [*itertools.product(SIZES, SIZES), (400, 7), (130, 70)]


@functools.cache
def mixed_batch(dtype, m, n):
    """One matrix of each kind, with a table of its rank, condition and norm."""
    rng = np.random.default_rng([m, n])
    conditions = (2, 1e3, 8e5) if is_single(dtype) else (2, 2e7, 4.5e14)
    exponents = (30, 19) if is_single(dtype) else (292, 154)
    norms = [1, *(10.0 ** (sign * exponent) for exponent in exponents for sign in (1, -1))]
    full = min(m, n)
    matrices, kinds = [], []
    for rank, condition in itertools.product((full, 3 * full // 4), conditions):
        dense = conditioned(rng, (m, n), np.result_type(dtype, float), condition, rank)
        diagonal, triangular = np.zeros((2, m, n), dense.dtype)
        diagonal[range(rank), range(rank)] = rng.permutation(condition ** -np.linspace(0, 1, rank))
        triangular[:rank] = np.linalg.qr(dense, "r")[:rank]
        for matrix in (dense, diagonal, triangular):
            for norm in norms if condition == 2 else [1]:
                matrices.append(matrix * norm)
                kinds.append((rank, condition, norm))
    return np.array(matrices).astype(dtype), *np.array(kinds).T


def consistent_sides(rng, a, k):
    """`a @ x`, where `x` has a unit share of every singular direction.

    A random `x` could lie along one that is rightly dropped, and leave the ratio no scale.
    """
    rows = np.linalg.svd(widen(a), full_matrices=False).Vh
    phases = np.sign(random_array(rng, (*rows.shape[:2], k), a.dtype))
    return (a @ (adjoint(rows) @ phases)).astype(a.dtype)


def together_and_alone(function, *batches):
    """Yield a label and the fields of `function`, from one call and from one for each system."""
    yield "in a batch", function(*batches)
    singles = [function(*system) for system in zip(*batches, strict=True)]
    yield "alone", [np.array(field) for field in zip(*singles, strict=True)]


def solution_and_rank(a, b):
    return hh.lstsq(a, b)[:3:2]


@pytest.mark.parametrize("pivoting", [False, True])
def test_factorisation(dtype, pivoting):
    for m, n in SHAPES:
        a = mixed_batch(dtype, m, n)[0]
        qr = functools.partial(hh.qr, mode="complete" if m <= 50 else "reduced", pivoting=pivoting)
        for how, (q, r, *order) in together_and_alone(qr, a):
            permuted = np.take_along_axis(a, order[0][:, None], axis=-1) if pivoting else a
            assert factorisation_ratio(permuted, q, r) < RATIO_LIMIT, (m, n, how)
            assert orthogonality_ratio(q) < RATIO_LIMIT, (m, n, how)


@pytest.mark.parametrize("k", [1, 2, 15])
def test_lstsq(dtype, rng, k):
    for m, n in SHAPES:
        a, ranks, conditions, norms = mixed_batch(dtype, m, n)
        easy = conditions == 2
        # Below 5 rows and columns the default tolerance is as small as the entries' rounding.
        clear = easy & ((ranks == min(m, n)) | (max(m, n) >= 5))

        b = consistent_sides(rng, a, k)
        for how, (x, rank) in together_and_alone(solution_and_rank, a, b):
            case = (m, n, how)
            assert consistent_ratio(a, b, x) < RATIO_LIMIT, case
            assert np.array_equal(rank[clear], ranks[clear]), case
            for each in {min(m, n), 3 * min(m, n) // 4} - {0, n}:
                group = clear & (ranks == each)
                assert least_norm_ratio(a[group], x[group], each) < RATIO_LIMIT, case

        b = (norms[:, None, None] * widen(random_array(rng, (len(a), m, k), dtype))).astype(dtype)
        for how, (x, _) in together_and_alone(solution_and_rank, a, b):
            assert least_squares_ratio(a, b, x) < RATIO_LIMIT, (m, n, how)


@pytest.mark.parametrize("k", [1, 2, 15])
def test_solve(dtype, rng, k):
    def solvers(a, b):
        return hh.solve(a, b, on_singular="zero"), hh.factor(a).solve(b, on_singular="zero")

    for n in SIZES:
        a = mixed_batch(dtype, n, n)[0]
        b = consistent_sides(rng, a, k)
        for how, solutions in together_and_alone(solvers, a, b):
            for name, x in zip(("solve", "factor"), solutions, strict=True):
                assert consistent_ratio(a, b, x) < RATIO_LIMIT, (n, how, name)


@pytest.mark.parametrize("axis", [1, 2], ids=["rows", "columns"])
def test_graded_matrices(dtype, rng, axis):
    for m, n in [(3, 3), (10, 5), (5, 10), (50, 10), (50, 50), (600, 4), (100, 70)]:
        shape = (9, m, 1) if axis == 1 else (9, 1, n)
        grades = 10 ** (rng.uniform(-1, 1, shape) * (3 if is_single(dtype) else 6))
        a = (random_array(rng, (9, m, n), dtype) * grades).astype(dtype)
        b = random_array(rng, (9, m, 2), dtype)
        for how, (q, r) in together_and_alone(hh.qr, a):
            assert factorisation_ratio(a, q, r) < RATIO_LIMIT, (m, n, how)
            assert orthogonality_ratio(q) < RATIO_LIMIT, (m, n, how)
        for how, (x, _) in together_and_alone(solution_and_rank, a, b):
            assert least_squares_ratio(a, b, x) < RATIO_LIMIT, (m, n, how)


def test_large_residuals(dtype, rng):
    for m, n in [(3, 1), (10, 5), (50, 10), (600, 4), (100, 70)]:
        a = conditioned(rng, (9, m, n), dtype, condition=1e3)
        noise = widen(random_array(rng, (9, m, 2), dtype))
        residual = noise - a @ (np.linalg.pinv(widen(a)) @ noise)
        b = (a @ random_array(rng, (9, n, 2), dtype) + 1e4 * residual).astype(dtype)
        for how, (x, rank) in together_and_alone(solution_and_rank, a, b):
            assert (rank == n).all(), (m, n, how)
            assert least_squares_ratio(a, b, x) < RATIO_LIMIT, (m, n, how)
