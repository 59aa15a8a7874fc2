"""`lstsq`: the result, its residuals and empty problems."""

import pickle

import numpy as np
import pytest
from support import (
    LINE_DESIGN,
    LINE_RSS,
    LINE_SOLUTION,
    LINE_VALUES,
    adjoint,
    alone_and_in_a_batch,
    assert_close,
    assert_same_bits,
    conditioned,
    eps,
    random_array,
    random_orthonormal,
    real_dtype,
    widen,
)

import householder as hh


def test_line_fit(isa, dtype):
    for a, b, index in alone_and_in_a_batch(dtype, LINE_DESIGN, LINE_VALUES):
        x, residuals, rank, s = hh.lstsq(a, b)
        assert_close(x[index], LINE_SOLUTION)
        assert_close(residuals[index], LINE_RSS)
        assert np.all(rank == 2) and s is None


def test_result_is_a_named_tuple_that_pickles():
    result = hh.lstsq(np.stack([LINE_DESIGN] * 2), LINE_VALUES)
    assert isinstance(result, hh.LstsqResult) and isinstance(result, tuple)
    assert result._fields == ("x", "residuals", "rank", "s")
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy) is hh.LstsqResult and copy.s is None
    for field, original in zip(copy[:3], result[:3], strict=True):
        assert_same_bits(field, original)


@pytest.mark.parametrize("batch", [(), (6,), (2, 1, 7)])
@pytest.mark.parametrize("sides", [(), (1,), (4,)])
def test_shapes_and_types_of_the_fields(dtype, rng, batch, sides):
    for m, n in [(5, 3), (3, 3), (3, 5)]:
        a, b = random_array(rng, (*batch, m, n), dtype), np.ones((*batch, m, *sides), dtype)
        x, residuals, rank, _ = hh.lstsq(a, b)
        assert (x.shape, x.dtype) == ((*batch, n, *sides), dtype)
        assert (residuals.shape, residuals.dtype) == ((*batch, *sides), real_dtype(dtype))
        assert (rank.shape, rank.dtype.kind) == (batch, "i")


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_complex_problem_uses_the_adjoint(isa, dtype):
    for a, b, index in alone_and_in_a_batch(dtype, [[1], [1j]], [1, 1]):
        x, residuals, _, _ = hh.lstsq(a, b)
        assert_close(x[index], [0.5 - 0.5j])
        assert_close(residuals[index], 1.0)
        assert np.isrealobj(residuals)


@pytest.mark.parametrize("shape", [(40, 12, 3), (1, 12, 3), (1, 5000, 3), (1, 150, 70)])
def test_small_residuals_are_not_lost_by_cancellation(isa, dtype, rng, shape):
    count, m, n = shape
    basis = random_orthonormal(rng, (count, m, n + 1), dtype)
    length = eps(dtype) ** 0.5
    b = (basis[..., 0] + length * basis[..., n]).astype(dtype)
    residuals = hh.lstsq(basis[..., :n].astype(dtype), b, vector=True).residuals
    np.testing.assert_allclose(residuals**0.5, length, rtol=0, atol=30 * eps(dtype))


@pytest.mark.parametrize("shape", [(20, 9, 4), (1, 9, 4), (20, 4, 9), (1, 3000, 4), (1, 90, 70)])
def test_residuals_are_true_when_rcond_drops_a_real_direction(isa, dtype, rng, shape):
    count, m, n = shape
    full = min(m, n)
    values = np.where(np.arange(full) < full // 2, 1, 1e-3)
    left = random_orthonormal(rng, (count, m, full), dtype)
    right = random_orthonormal(rng, (count, n, full), dtype)
    a = ((left * values) @ adjoint(right)).astype(dtype)
    b = (left @ random_array(rng, (count, full, 2), dtype)).astype(dtype)
    x, residuals, rank, _ = hh.lstsq(a, b, 0.03)
    assert (rank == full // 2).all()
    assert_close(residuals, (np.abs(b - widen(a) @ x) ** 2).sum(axis=-2), ulps=200)


def test_zero_right_hand_side(isa, dtype, rng):
    for shape in [(20, 6, 3), (20, 3, 6), (1, 2000, 3), (1, 90, 70)]:
        result = hh.lstsq(conditioned(rng, shape, dtype), np.zeros(shape[1], dtype))
        assert not result.x.any() and not result.residuals.any(), shape
        assert (result.rank == min(shape[1:])).all(), shape


@pytest.mark.parametrize("batch", [(), (5,)])
def test_empty_problems(isa, dtype, batch):
    x, residuals, rank, _ = hh.lstsq(np.ones((*batch, 0, 3), dtype), np.ones(0, dtype))
    assert_same_bits(x, np.zeros((*batch, 3), dtype))
    assert np.all(residuals == 0) and np.all(rank == 0)

    x, residuals, rank, _ = hh.lstsq(np.ones((*batch, 3, 0), dtype), np.ones(3, dtype))
    assert x.shape == (*batch, 0) and np.all(rank == 0)
    assert_close(residuals, np.full(batch, 3.0))

    a = np.tile(LINE_DESIGN, (*batch, 1, 1)).astype(dtype)
    x, residuals, rank, _ = hh.lstsq(a, np.ones((*batch, 3, 0), dtype))
    assert (x.shape, residuals.shape) == ((*batch, 2, 0), (*batch, 0))
    assert np.all(rank == 2)


@pytest.mark.parametrize("a_batch", [(0,), (1,), ()])
def test_batch_of_none(a_batch):
    x, residuals, rank, _ = hh.lstsq(np.ones((*a_batch, 3, 2)), np.ones((0, 3)), vector=True)
    assert (x.shape, residuals.shape, rank.shape) == ((0, 2), (0,), (0,))
