"""Lazy results equal the in-memory ones, however the operands are chunked."""

import numpy as np
import pytest
from support import assert_close, random_array
from support.lazy import assert_lazily_equal, chunked

import householder as hh

da = pytest.importorskip("dask.array")
hd = pytest.importorskip("householder.dask")


# The shape and chunks of a, then of a vector b. None stands for a NumPy array.
LAYOUTS = {
    "batch": ((7, 30, 3), (2, -1, -1), (7, 30), (2, -1)),
    "rows": ((60, 3), (10, -1), (60,), 10),
    "deep tree": ((1100, 3), (4, -1), (1100,), 4),
    "batch and rows": ((5, 40, 3), (2, 9, -1), (5, 40), (2, 9)),
    "mismatched": ((5, 40, 3), (2, 9, -1), (5, 40), (3, 13)),
    "columns": ((40, 5), (12, 2), (40,), 12),
    "short and empty": ((30, 3), ((0, 1, 2, 0, 17, 9, 1, 0), (3,)), (30,), ((29, 0, 1),)),
    "empty batch chunks": ((4, 9, 3), ((0, 3, 0, 1), (9,), (3,)), (4, 9), None),
    "shared design": ((40, 3), None, (4, 5, 40), (3, 2, -1)),
    "shared design, rows": ((40, 3), (7, -1), (6, 40), (4, 11)),
    "shared response": ((6, 40, 3), (4, 15, -1), (40,), None),
    "crossed batches": ((3, 1, 20, 2), (2, 1, 8, -1), (1, 4, 20), (1, 3, 8)),
    "length 1 against one chunk": ((1, 20, 2), -1, (4, 20), -1),
    "all NumPy": ((3, 20, 2), None, (3, 20), None),
    "no systems": ((0, 20, 2), (1, 5, -1), (0, 20), (1, 5)),
    "no rows": ((4, 0, 2), (2, 1, -1), (4, 0), (2, 1)),
    "no columns": ((20, 0), (5, 1), (20,), 5),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_lstsq_and_fit_in_every_layout(rng, dtype, layout):
    a_shape, a_chunks, b_shape, b_chunks = LAYOUTS[layout]
    a, b = random_array(rng, a_shape, dtype), random_array(rng, b_shape, dtype)
    lazy = chunked(a, a_chunks), chunked(b, b_chunks)
    assert_lazily_equal(hd.lstsq(*lazy, vector=True), hh.lstsq(a, b, vector=True))
    options = {"weights": rng.uniform(0.5, 2, b_shape), "stderr": True, "cov": True}
    assert_lazily_equal(hd.fit(*lazy, **options), hh.fit(a, b, **options))


@pytest.mark.parametrize("rows", [-1, 11])
@pytest.mark.parametrize("k", [0, 1, 7])
def test_columns_of_b_keep_their_chunks(rng, dtype, rows, k):
    a, b = random_array(rng, (3, 40, 4), dtype), random_array(rng, (3, 40, k), dtype)
    result = hd.lstsq(chunked(a, (2, rows, -1)), chunked(b, (2, rows, 3)))
    assert result.x.chunks[-1] == ((3, 3, 1) if k == 7 else (k,))
    assert_lazily_equal(result, hh.lstsq(a, b))


def test_wide_matrices_get_the_least_norm(rng):
    a, b = rng.normal(size=(6, 20)), rng.normal(size=6)
    assert_close(hd.lstsq(chunked(a, 2), chunked(b, 2)).x.compute(), np.linalg.pinv(a) @ b)


@pytest.mark.parametrize("rcond", [None, 1e-3, -1])
def test_rank_follows_the_same_rules(rng, rcond):
    a, b = rng.normal(size=(3, 200, 4)), rng.normal(size=(3, 200))
    a[0, :, 3] = 0
    a[1, :, 3] *= 1e-6
    if rcond != -1:  # machine precision would leave this one to rounding
        a[2, :, 3] = a[2, :, 0]
    lazy = chunked(a, (2, 30, -1)), chunked(b, (2, 30))
    assert_lazily_equal(hd.lstsq(*lazy, rcond), hh.lstsq(a, b, rcond), ulps=5000)
    assert_lazily_equal(hd.fit(*lazy, rcond=rcond), hh.fit(a, b, rcond=rcond), ulps=5000)


@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1e160, 1e300])
def test_extreme_scales(rng, scale):
    a, b = rng.normal(size=(60, 3)), rng.normal(size=60)
    x = hd.lstsq(chunked(a * scale, (10, -1)), b * scale).x.compute()
    assert_close(x, hh.lstsq(a, b).x, ulps=500)


def test_one_bad_system_or_column_harms_no_other(rng):
    a, b = rng.normal(size=(4, 40, 3)), rng.normal(size=(4, 40, 2))
    a[1, 25, 0], b[2, 3, 1] = np.inf, np.nan
    assert_lazily_equal(hd.lstsq(chunked(a, (3, 10, -1)), b), hh.lstsq(a, b))


@pytest.mark.parametrize("rows", [-1, 2, 10])
@pytest.mark.parametrize("nan_policy", ["omit", "propagate"])
def test_fit_with_gaps_and_masks(rng, rows, nan_policy):
    a = np.ma.masked_greater(rng.normal(size=(6, 40, 3)), 2.8)
    y = np.ma.MaskedArray(rng.integers(0, 99, (6, 40), np.int16), False)
    y[0], y[1, :20], y[2, 5] = np.ma.masked, np.ma.masked, np.ma.masked
    weights = rng.uniform(size=(6, 40))
    weights[3, 7], weights[4, 10:20] = np.nan, 0
    options = {"nan_policy": nan_policy, "stderr": True}
    expected = hh.fit(a, y, weights=weights, **options)
    for design in (a, chunked(a, (5, rows, 2))):
        lazy = hd.fit(design, chunked(y, (4, rows)), weights=chunked(weights, (3, rows)), **options)
        assert_lazily_equal(lazy, expected)


@pytest.mark.parametrize("shape", [(), (1,), (40,), (5, 1), (2, 1, 40)])
def test_weights_broadcast_and_ridge_counts_once(rng, shape):
    a, y, weights = rng.normal(size=(40, 3)), rng.normal(size=(5, 40)), rng.uniform(1, 2, shape)
    expected = hh.fit(a, y, weights=weights, ridge=[0, 2, 30])
    for given in (weights, da.from_array(weights, 7)):
        lazy = hd.fit(a, chunked(y, (2, 10)), weights=given, ridge=[0, 2, 30])
        assert_lazily_equal(lazy, expected)


@pytest.mark.parametrize(
    ("a_shape", "a_chunks", "b_shape", "b_chunks"),
    [
        ((7, 4, 4), (3, -1, -1), (7, 4), (2, -1)),
        ((7, 4, 4), 2, (7, 4, 5), 3),
        ((4, 4), None, (6, 4, 2), (4, -1, 1)),
        ((4, 4), 2, (4,), 3),
        ((0, 4, 4), 2, (4,), None),
    ],
)
def test_solve(rng, dtype, a_shape, a_chunks, b_shape, b_chunks):
    a = random_array(rng, a_shape, dtype) + 6 * np.eye(4, dtype=dtype)
    b = random_array(rng, b_shape, dtype)
    assert_lazily_equal(hd.solve(chunked(a, a_chunks), chunked(b, b_chunks)), hh.solve(a, b))


def test_singular_systems_are_all_listed_by_their_whole_index(rng):
    a, b = rng.normal(size=(5, 6, 3, 3)), rng.normal(size=(5, 6, 3, 2))
    singular = [(0, 5), (1, 0), (3, 3), (4, 5)]
    a[tuple(np.transpose(singular))] = 1
    lazy = chunked(a, (2, 4, -1, -1)), chunked(b, (3, 4, -1, 1))
    with pytest.raises(hh.SingularMatrixError) as caught:
        hd.solve(*lazy).compute()
    assert caught.value.indices == singular
    for choice in ("nan", "zero"):
        assert_lazily_equal(hd.solve(*lazy, on_singular=choice), hh.solve(a, b, on_singular=choice))


@pytest.mark.parametrize(("b_shape", "indices"), [((2,), [()]), ((3, 2), [(0,), (1,), (2,)])])
def test_a_shared_singular_matrix(b_shape, indices):
    with pytest.raises(hh.SingularMatrixError) as caught:
        hd.solve(np.ones((2, 2)), da.ones(b_shape, chunks=2), vector=True).compute()
    assert caught.value.indices == indices
