"""`inv` and `pinv`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_bits, eps, random_array

import householder as hh


@pytest.mark.parametrize(
    "shape", [(37, 1, 1), (37, 2, 2), (37, 3, 3), (2, 5, 4, 4), (9, 9), (70, 70)]
)
def test_inv_is_solve_with_the_identity(rng, isa, dtype, shape):
    a, n = random_array(rng, shape, dtype), shape[-1]
    x = hh.inv(a)
    assert_same_bits(x, hh.solve(a, np.eye(n, dtype=dtype), vector=False))
    bound = (
        30 * n * eps(dtype) * np.linalg.norm(a, axis=(-2, -1)) * np.linalg.norm(x, axis=(-2, -1))
    )
    assert (np.linalg.norm(a @ x - np.eye(n), axis=(-2, -1)) < bound).all()


def test_inv_of_singular_and_bad_matrices():
    a = np.array([[[2, 0], [0, 1e-30]], [[1, 2], [2, 4]], [[1, np.nan], [0, 1]]])
    with pytest.raises(hh.SingularMatrixError) as caught:
        hh.inv(a)
    assert caught.value.indices == [(1,)]
    x = hh.inv(a, on_singular="nan")
    assert_allclose(x[0], [[0.5, 0], [0, 1e30]])
    assert np.isnan(x[1:]).all()
    assert np.isfinite(hh.inv(a[1], on_singular="zero")).all()
    with pytest.raises(np.linalg.LinAlgError, match=r"\(3, 2\).*pinv"):
        hh.inv(np.ones((3, 2)))
    with pytest.raises(np.linalg.LinAlgError, match=r"\(3,\)"):
        hh.pinv(np.ones(3))


@pytest.mark.parametrize(
    "shape", [(9, 3, 3), (9, 2, 7), (2, 3, 6, 3), (9, 40, 3), (100, 70), (300, 20)]
)
@pytest.mark.parametrize("deficient", [False, True])
def test_pinv_agrees_with_the_svd(rng, isa, dtype, shape, deficient):
    a = random_array(rng, shape, dtype)
    if deficient:
        a[..., -1], a[..., -1, :] = a[..., 0], 0
    expected = np.linalg.pinv(a.astype(np.result_type(a, float)), rtol=1e-10)
    for rcond in (None, 1e-4):
        x = hh.pinv(a, rcond)
        assert (x.shape, x.dtype) == (expected.shape, dtype)
        assert_allclose(x, expected, rtol=0, atol=2e3 * eps(dtype) * np.abs(expected).max())


def test_a_tall_pinv_has_the_rank_of_lstsq():
    k = np.arange(360.0)
    designs = [
        np.column_stack([k**0, np.cos(np.pi * k), np.sin(np.pi * k)]),
        np.column_stack([k**0, 1.7e15 + 8.64e10 * k]),
        np.column_stack([k**0, k, 1 + k + 3e-13 * np.cos(k)]),
        1e-300 * np.column_stack([k**0, k]),
        np.column_stack([k**0, k]).astype(np.int16),
    ]
    for a in designs:
        for rcond in (None, 1e-2):
            expected = hh.lstsq(a, np.eye(len(a)), rcond).x
            sizes = np.abs(expected).max(axis=1, keepdims=True)
            assert (
                np.abs(hh.pinv(a, rcond) - expected) <= 1e-9 * sizes + 1e-12 * sizes.max()
            ).all()


def test_pinv_of_a_million_rows_needs_no_identity():
    assert_allclose(hh.pinv(np.ones((10**6, 1))), np.full((1, 10**6), 1e-6))


@pytest.mark.parametrize("rows", [2, 9])
def test_a_bad_matrix_spoils_only_its_own_pinv(rng, rows):
    a = rng.random((5, rows, 2))
    clean = hh.pinv(a)
    a[1, 0, 0], a[3, -1, -1] = np.nan, np.inf
    x = hh.pinv(a)
    assert np.isnan(x[1::2]).all()
    assert_array_equal(x[::2], clean[::2])


def test_empty_and_broadcast_matrices():
    assert hh.inv(np.ones((4, 0, 0))).shape == (4, 0, 0)
    assert hh.inv(np.ones((0, 10**5, 10**5))).shape == (0, 10**5, 10**5)
    assert hh.pinv(np.ones((2, 3, 0))).shape == (2, 0, 3)
    repeated = np.broadcast_to([[0, 2], [1, 0]], (3, 2, 2))
    for invert in (hh.inv, hh.pinv):
        assert_allclose(invert(repeated), [[[0, 1], [0.5, 0]]] * 3, atol=1e-15)
