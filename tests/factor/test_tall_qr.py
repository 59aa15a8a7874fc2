"""`qr` of very tall matrices, which goes by blocks of rows, against the ordinary factorisation."""

import numpy as np
import pytest
from support import (
    LAYOUTS,
    RATIO_LIMIT,
    assert_close,
    assert_same_bits,
    conditioned,
    eps,
    extreme_scale,
    factorisation_ratio,
    random_array,
    widen,
)

import householder as hh
from householder._runtime.routes import routes


def by_blocks(a, *arguments, **options):
    with routes() as taken:
        result = hh.qr(a, *arguments, **options)
    assert "ROW_BLOCKS" in taken[0].options
    return result


def assert_factors(a, q, r):
    assert factorisation_ratio(a, q, r) < RATIO_LIMIT and not np.tril(r, -1).any()
    # LAPACK's ratio would allow an error of m epsilons. NumPy's pairwise sums add few of their own.
    rows = np.ascontiguousarray(widen(q).mT)
    gram = np.stack([(rows[..., [j], :].conj() * rows).sum(-1) for j in range(q.shape[-1])], -1)
    assert np.abs(gram - np.eye(q.shape[-1])).max() < 30 * eps(q.dtype)


@pytest.mark.parametrize("shape", [(2049, 1), (2500, 7), (2, 2222, 16), (3200, 48), (30_001, 10)])
def test_factors_and_signs_are_the_ordinary_ones(isa, dtype, rng, shape):
    a = conditioned(rng, shape, dtype)
    (q, r), factors = by_blocks(a), hh.factor(a)
    assert_factors(a, q, r)
    assert_close(r, factors.r)
    assert_close(by_blocks(a, "r"), r)
    q, r = by_blocks(a, positive=True)
    assert_factors(a, q, r)
    assert (np.diagonal(r, 0, -2, -1).real > 0).all()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(rng, layout):
    a = rng.normal(size=(2300, 5))
    assert_close(by_blocks(LAYOUTS[layout](a)).Q, np.linalg.qr(a).Q)


def test_blocks_of_short_rank(isa, dtype):
    """Sorted dummies vanish in most blocks. With an intercept, the whole is deficient too."""
    rows = np.arange(40_000)
    dummies = [rows * 5 // len(rows) == k for k in range(5)]
    a = np.column_stack([0 * rows, rows >= 0, *dummies, rows, rows, rows == 777]).astype(dtype)
    assert_factors(a, *by_blocks(a))


def test_a_triangle_stays_as_it_is(dtype):
    a = np.triu(np.arange(1, 9001).reshape(-1, 3)).astype(dtype)
    q, r = by_blocks(a)
    assert (r == a[:3]).all() and (q == np.eye(*a.shape)).all()


def test_scales_and_bad_neighbours(dtype, rng):
    a = random_array(rng, (4, 2100, 3), dtype)
    q, r = by_blocks(a)
    a[1] *= np.array([extreme_scale(dtype), 1, 1 / extreme_scale(dtype)], dtype)
    a[2] *= np.finfo(dtype).max / 8  # R overflows, and Q does not
    a[3, 2000, 1] = np.inf
    found = by_blocks(a)
    assert_same_bits(found.Q[0], q[0])
    assert_close(found.Q[1:3], q[1:3])
    assert_close(found.R[1, :, 1], r[1, :, 1])
    assert np.isnan(found.Q[3]).all() and np.isnan(found.R[3][np.triu_indices(3)]).all()
