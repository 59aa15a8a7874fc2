"""`qr`: NumPy's modes and signs, pivoting and the positive diagonal."""

import pickle

import numpy as np
import pytest
from support import (
    RATIO_LIMIT,
    SWEEP_SIZES,
    alone_and_in_a_batch,
    assert_close,
    assert_same_bits,
    conditioned,
    eps,
    extreme_scale,
    factorisation_ratio,
    is_single,
    orthogonality_ratio,
    random_array,
    sweep_cases,
    sweep_ulps,
    widen,
)

import householder as hh

MODES = ["reduced", "complete", "r", "raw"]
SWEEP = [(n, n) for n in SWEEP_SIZES]
SWEEP += [(2 * n + 1, n) if n % 3 else (n, n + 7) for n in SWEEP_SIZES if n <= 200]
SWEEP += [(1, 9), (2, 300), (40, 300), (1000, 1), (257, 8), (5000, 5), (1100, 70), (100_003, 2)]


def with_stable_factors(rng, count, m, n, dtype):
    """Random matrices whose Q and R, signs included, are insensitive to rounding."""
    while True:
        a = random_array(rng, (count, m, n), dtype) / m**0.5
        a[..., : min(m, n)] = conditioned(rng, (count, m, min(m, n)), dtype)
        # Re tau = 1 + |Re pivot| / norm, so rounding can decide a sign only where it is near 1.
        if (np.abs(np.linalg.qr(widen(a), "raw")[1].real - 1) > 100 * eps(dtype)).all():
            return a


def fields(result):
    return (result,) if isinstance(result, np.ndarray) else result


def factors_of(dtype, matrix, **options):
    """Yield the factors of `matrix`, alone and in a batch."""
    for a, _, index in alone_and_in_a_batch(dtype, matrix, np.zeros(len(matrix))):
        yield [field[index] for field in hh.qr(a, **options)]


@pytest.mark.parametrize("mode", MODES)
def test_each_mode_equals_numpy(isa, dtype, rng, mode):
    for m, n in [(1, 1), (3, 3), (8, 3), (3, 8), (5, 1), (1, 5), (33, 20), (90, 70), (70, 90)]:
        batch = with_stable_factors(rng, 10, m, n, dtype)
        for a in (batch[0], batch.reshape(2, 5, m, n)):
            ours, numpy = hh.qr(a, mode), np.linalg.qr(a, mode)
            assert isinstance(ours, tuple) == isinstance(numpy, tuple)
            for field, expected in zip(fields(ours), fields(numpy), strict=True):
                assert field.dtype == dtype
                assert_close(field, expected, a.shape, ulps=sweep_ulps(m, n))


def test_every_size_equals_numpy(isa, dtype, rng):
    for count, m, n, _ in sweep_cases(rng, SWEEP):
        case = (count, m, n)
        a = with_stable_factors(rng, count, m, n, dtype)
        expected = np.linalg.qr(a)
        scales = extreme_scale(dtype) ** rng.choice([0, 0, -1, 1], (count, 1, 1))
        scales = scales.astype(dtype)
        q, r = hh.qr(a * scales)
        assert not np.tril(r, -1).any(), case
        assert_close(q, expected.Q, case, ulps=sweep_ulps(m, n) * max(1, (m / 100) ** 0.5))
        assert_close(r / scales, expected.R, case, ulps=sweep_ulps(m, n))
        assert factorisation_ratio(a * scales, q, r) < RATIO_LIMIT, case
        assert orthogonality_ratio(q) < RATIO_LIMIT, case


def test_pivoting_at_every_size(isa, dtype, rng):
    for count, m, n, _ in sweep_cases(rng, SWEEP):
        case = (count, m, n)
        a = random_array(rng, case, dtype)
        a[rng.integers(3) :: 3, :, n // 2 :] = a[0, :, :1]
        a *= (2.0 ** rng.integers(-4, 5, (count, 1, n))).astype(dtype)
        q, r, order = hh.qr(a, pivoting=True)
        assert (np.sort(order) == np.arange(n)).all(), case
        permuted = np.take_along_axis(a, order[:, None], axis=-1)
        assert factorisation_ratio(permuted, q, r) < RATIO_LIMIT, case
        assert orthogonality_ratio(q) < RATIO_LIMIT, case
        assert_pivots_dominate(r, case)


def assert_pivots_dominate(r, case):
    """Each pivot is the longest of the columns then left, to the accuracy of downdated norms."""
    assert not np.tril(r, -1).any(), case
    remaining = np.cumsum(np.abs(widen(r[..., ::-1, :])) ** 2, axis=-2)[..., ::-1, :] ** 0.5
    pivots = np.abs(np.diagonal(r, axis1=-2, axis2=-1))
    slack = eps(r.dtype) * pivots[..., :1]
    assert (remaining.max(axis=-1) <= 1.05 * pivots + slack).all(), case


def test_pivot_norms_survive_cancellation(isa, dtype, rng):
    for count, m, n in [(19, 12, 8), (1, 12, 8), (1, 150, 100)]:
        differences = np.geomspace(100 * eps(dtype), 0.1, n)[rng.permutation(n)]
        a = random_array(rng, (count, m, 1), dtype) + differences * random_array(
            rng, (count, m, n), dtype
        )
        assert_pivots_dominate(hh.qr(a.astype(dtype), pivoting=True).R, (count, m, n))


@pytest.mark.parametrize("mode", MODES)
def test_pivoting_appends_the_permutation(isa, dtype, rng, mode):
    a = random_array(rng, (9, 6, 4), dtype)
    *factors, order = hh.qr(a, mode, pivoting=True)
    assert (order.shape, order.dtype.kind) == ((9, 4), "i")
    unpivoted = np.linalg.qr(np.take_along_axis(a, order[:, None], axis=-1), mode)
    for field, expected in zip(factors, fields(unpivoted), strict=True):
        assert_close(field, expected, ulps=50 * np.linalg.cond(a).max())


@pytest.mark.parametrize("pivoting", [False, True])
def test_positive_diagonal(isa, dtype, rng, pivoting):
    for count, m, n in [(19, 1, 1), (19, 4, 4), (1, 7, 3), (19, 3, 7), (2, 90, 70)]:
        a = random_array(rng, (count, m, n), dtype)
        a[1::4, :, 0] = 0
        for mode in ("complete", "reduced"):
            q, r, *order = hh.qr(a, mode, pivoting=pivoting, positive=True)
            diagonal = np.diagonal(r, axis1=-2, axis2=-1)
            assert (diagonal.real >= 0).all() and not diagonal.imag.any()
            permuted = np.take_along_axis(a, order[0][:, None], axis=-1) if pivoting else a
            assert factorisation_ratio(permuted, q, r) < RATIO_LIMIT, (count, m, n, mode)
            assert orthogonality_ratio(q) < RATIO_LIMIT, (count, m, n, mode)
        alone = fields(hh.qr(a, "r", pivoting=pivoting, positive=True))[0]
        assert_close(alone, r, (count, m, n), ulps=sweep_ulps(m, n))


@pytest.mark.parametrize("pivoting", [False, True])
def test_result_has_named_fields_and_pickles(rng, pivoting):
    result = hh.qr(rng.standard_normal((4, 3)), pivoting=pivoting)
    copy = pickle.loads(pickle.dumps(result))
    for name, field in zip("QRP" if pivoting else "QR", result, strict=True):
        assert getattr(result, name) is field
        assert_same_bits(getattr(copy, name), field)


def test_zero_pivot_takes_the_sign_of_lapack(isa, dtype):
    for q, r in factors_of(dtype, [[0], [0], [1]]):
        assert_close(r, [[-1]], ulps=2)
        assert_close(q, [[0], [0], [-1]], ulps=2)


def test_zero_pivot_and_zero_column(isa, dtype):
    for matrix in ([[0, 0], [-1, 0]], [[0, 0], [0, 0]], [[0, 1], [0, 1]]):
        for q, r in factors_of(dtype, matrix):
            assert_close(q @ r, matrix, ulps=8)
            assert orthogonality_ratio(q) < RATIO_LIMIT


@pytest.mark.parametrize(
    "matrix", [[[2, 1], [0, 3]], [[-2, 1], [0, -3]], np.triu(np.ones((70, 70)))]
)
def test_triangular_matrix_is_left_alone(isa, dtype, matrix):
    for packed, tau in factors_of(dtype, matrix, mode="raw"):
        assert np.array_equal(packed.T, matrix) and not tau.any()
    for q, r in factors_of(dtype, matrix):
        assert np.array_equal(r, matrix) and np.array_equal(q, np.eye(len(r)))


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_diagonal_is_made_real(isa, dtype):
    matrix = np.array([[3 + 4j, 1], [0, -2j]])
    for _, r in factors_of(dtype, matrix):
        assert not np.diagonal(r).imag.any()
        assert_close(r[0], np.linalg.qr(matrix).R[0])


def test_column_near_overflow(isa, dtype):
    huge = 2e38 if is_single(dtype) else 1e308
    for q, r in factors_of(dtype, [[huge], [huge]]):
        assert_close(r, [[-(2**0.5) * huge]], ulps=4)
        assert_close(q, [[-(0.5**0.5)], [-(0.5**0.5)]], ulps=4)


def test_column_whose_squares_underflow(isa, dtype):
    tiny = 1e-30 if is_single(dtype) else 1e-200
    for q, r in factors_of(dtype, [[3 * tiny], [4 * tiny]]):
        assert_close(r, [[-5 * tiny]], ulps=4)
        assert_close(q, [[-0.6], [-0.8]], ulps=4)


def test_tiny_entries_below_a_pivot_still_flip_its_sign(isa, dtype):
    for _, r in factors_of(dtype, [[1], [1 / extreme_scale(dtype)]]):
        assert_close(r, [[-1]], ulps=2)


def test_columns_at_opposite_ends_of_the_range(isa, dtype, rng):
    for count, m, n in [(19, 5, 3), (1, 5, 3), (1, 90, 70)]:
        a = with_stable_factors(rng, count, m, n, dtype)
        columns = (extreme_scale(dtype) ** (np.arange(n) % 3 - 1)).astype(dtype)
        q, r = hh.qr(a * columns)
        assert_close(q, np.linalg.qr(a).Q, (count, m, n), ulps=sweep_ulps(m, n))
        assert_close(r / columns, np.linalg.qr(a).R, (count, m, n), ulps=sweep_ulps(m, n))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0), (0, 4, 3), (2, 0, 3), (2, 3, 0)])
def test_empty_matrices_equal_numpy(mode, shape):
    a = np.ones(shape)
    for field, expected in zip(fields(hh.qr(a, mode)), fields(np.linalg.qr(a, mode)), strict=True):
        assert_close(field, expected)


def test_bad_modes_are_refused():
    with pytest.raises(ValueError, match="mode"):
        hh.qr(np.eye(2), "economic")
    with pytest.raises(ValueError, match="raw"):
        hh.qr(np.eye(2), "raw", positive=True)
