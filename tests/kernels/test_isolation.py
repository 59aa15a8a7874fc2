"""One bad system harms no other, and no kernel reads beyond its arrays."""

import ctypes
import mmap

import numpy as np
import pytest
from support import (
    CALLS,
    assert_close,
    assert_same_bits,
    easy_system,
    extreme_scale,
    sweep_ulps,
)

import householder as hh

pytestmark = pytest.mark.usefixtures("isa")

# Batch length, rows and columns that between them reach both engines.
SHAPES = [(37, 3, 3), (19, 9, 4), (19, 17, 17), (11, 150, 5), (3, 4000, 3), (3, 80, 66)]
NOT_FINITE = [np.nan, np.inf, -np.inf]


def test_one_infinity_in_a_singular_matrix(dtype):
    a = np.tile(np.eye(3, dtype=dtype), (9, 1, 1))
    a[4] = 1
    a[4, 1, 2] = np.inf
    b = np.array([1, 2, 3], dtype)
    x, residuals, rank, _ = hh.lstsq(a, b)
    assert rank.tolist() == [3] * 4 + [-1] + [3] * 4 and np.isnan(residuals[4])
    for solution in (x, hh.solve(a, b)):
        assert np.isnan(solution[4]).all()
        assert_close(np.delete(solution, 4, axis=0), np.tile(b, (8, 1)))


@pytest.mark.parametrize("shape", [(3, 3), (5, 2), (2, 5)])
def test_bad_entry_is_seen_in_every_position(dtype, capfd, shape):
    """Zeros around it would let a lazy reflection skip it."""
    m, n = shape
    values = NOT_FINITE + ([complex(0, np.nan), complex(1, np.inf)] if dtype.kind == "c" else [])
    for value in values:
        batch = np.tile(np.eye(m, n, dtype=dtype), (m * n, 1, 1))
        batch.reshape(m * n, m * n)[np.diag_indices(m * n)] = value
        for a in (batch, *batch):
            b = np.ones(m, dtype)
            x, residuals, rank, _ = hh.lstsq(a, b)
            assert np.isnan(x).all() and np.isnan(residuals).all() and np.all(rank == -1), a
            if m == n:
                assert np.isnan(hh.solve(a, b)).all(), a
                assert np.isnan(hh.factor(a).slogdet()[1]).all(), a
            for pivoting in (False, True):
                q, r, *_ = hh.qr(a, pivoting=pivoting)
                assert (
                    np.isnan(q).all() and np.isnan(r[..., *np.triu_indices(min(shape), m=n)]).all()
                ), a
                if m >= n:
                    assert np.isnan(hh.factor(a, pivoting=pivoting).solve(b)).all(), a
    assert capfd.readouterr() == ("", "")


def test_pivot_order_of_a_bad_matrix_is_still_a_permutation(dtype, rng):
    for count, m, n in SHAPES:
        a = easy_system(rng, (count,), m, n, 1, dtype)[0]
        a[0], a[1, 0, 1], a[2, -1, -1] = np.nan, np.inf, np.nan
        _, r, order = hh.qr(a, pivoting=True)
        assert (np.sort(order) == np.arange(n)).all(), (count, m, n)
        assert np.isnan(r[:3, 0]).all(), (count, m, n)


@pytest.mark.parametrize("name", ["solve", "solve_triangular", "lstsq", "factor", "reflect"])
def test_bad_column_of_b_spoils_only_itself(dtype, rng, name):
    for count, m, n, k in [*((*shape, 3) for shape in SHAPES), (1, 9, 4, 70), (1, 4, 4, 3)]:
        a, b = easy_system(rng, (count,), m, n, k, dtype)
        if name == "lstsq":
            a[1::4, :, 0] = 0
        clean = CALLS[name](a, b)
        for value in NOT_FINITE:
            b[::2, rng.integers(n), 1] = value
            results = CALLS[name](a, b)
            case = (count, m, n, k, value)
            if name == "lstsq":
                assert np.array_equal(results[2], clean[2]), case
            for position in {"lstsq": (0, 1), "factor": (3, 4)}.get(name, (0,)):
                field, expected = results[position], clean[position].copy()
                assert np.isnan(field[::2, ..., 1]).all(), case
                field[::2, ..., 1] = expected[::2, ..., 1] = 0
                assert_close(field, expected, case, ulps=sweep_ulps(m, n))


def test_bad_value_in_a_row_that_the_matrix_ignores(dtype):
    for value in NOT_FINITE:
        for batch in [(), (9,)]:
            a = np.tile(np.eye(3, 2, dtype=dtype), (*batch, 1, 1))
            x, residuals, rank, _ = hh.lstsq(a, np.array([1, 2, value], dtype))
            assert np.isnan(x).all() and np.isnan(residuals).all() and np.all(rank == 2)


@pytest.mark.parametrize("name", CALLS)
def test_bits_do_not_depend_on_the_neighbours(dtype, rng, name):
    huge = extreme_scale(dtype)
    for count, m, n in SHAPES:
        a, b = easy_system(rng, (count,), m, n, 2, dtype)
        a[4::6, :, -1] = a[4::6, :, 0]  # some of the watched systems need the pivoted path too
        a[2::6] /= huge
        expected = CALLS[name](a, b)
        for factor in (0, np.nan, huge, 1 / huge, np.arange(n) > 0):
            other_a, other_b = a.copy(), b.copy()
            other_a[1::2] *= factor
            other_b[1::2] *= np.max(factor)
            for field, reference in zip(CALLS[name](other_a, other_b), expected, strict=True):
                assert_same_bits(field[::2], reference[::2], (count, m, n, factor))


@pytest.mark.parametrize("name", ["solve", "solve_triangular", "lstsq"])
def test_bits_do_not_depend_on_neighbours_that_share_the_matrix(dtype, rng, name):
    for _, m, n in SHAPES:
        a, b = easy_system(rng, (41,), m, n, 1, dtype)
        expected = CALLS[name](a[0], b)
        for factor in (0, np.nan, extreme_scale(dtype), 1 / extreme_scale(dtype)):
            other = b.copy()
            other[1::2] *= factor
            for field, reference in zip(CALLS[name](a[0], other), expected, strict=True):
                assert_same_bits(field[::2], reference[::2], (m, n, factor))


@pytest.mark.parametrize(("count", "m", "n"), [(9001, 3, 3), (1100, 32, 8), (1030, 66, 40)])
def test_bits_do_not_depend_on_where_a_batch_lies_in_a_cache_line(dtype, rng, count, m, n):
    """With the batch axis fastest, that place decides where the tasks begin."""
    a, b = rng.standard_normal((m, n, count)), rng.standard_normal((count, m)).astype(dtype)
    a[:, -1, ::5] = a[:, 0, ::5]
    memory, results = np.empty(a.size + 16, dtype), []
    for start in (0, 1, 6, 15):
        placed = memory[start : start + a.size].reshape(a.shape)
        placed[...] = a
        results.append(hh.lstsq(np.moveaxis(placed, -1, 0), b, 1e-5, workers=2))
        assert (results[-1].rank[::5] == n - 1).all()
        for field in range(3):
            assert_same_bits(results[-1][field], results[0][field])


def test_floating_point_state_of_the_caller_is_kept(dtype, rng):
    a, b = easy_system(rng, (9,), 5, 3, 1, dtype)
    a[0], a[1], a[2] = 0, np.inf, a[2] * extreme_scale(dtype)
    with np.errstate(all="raise"):
        for call in CALLS.values():
            call(a, b)
    smallest = np.array([1], np.uint64).view(np.float64)
    assert (smallest + smallest).view(np.uint64) == 2, "subnormal numbers are flushed to zero"


def fenced(x, side, order):
    """A copy of `x` that starts or ends at the edge of a page that may not be touched."""
    page = mmap.PAGESIZE
    inside = -(-x.nbytes // page) * page
    memory = np.frombuffer(mmap.mmap(-1, inside + 2 * page), np.uint8)
    mprotect = ctypes.CDLL(None).mprotect
    mprotect.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
    for offset in (0, page + inside):
        assert mprotect(memory.ctypes.data + offset, page, 0) == 0
    start = page if side == "start" else page + inside - x.nbytes
    copy = np.ndarray(x.shape, x.dtype, memory, start, order=order)
    copy[...] = x
    return copy


@pytest.mark.skipif(not hasattr(mmap, "PROT_READ"), reason="needs mprotect")
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("side", ["start", "end"])
def test_nothing_is_touched_beyond_an_array(dtype, rng, side, order):
    """A stray vector load or store ends the process here."""
    small = [
        (count, n + extra, n) for count in (1, 7, 32) for n in (1, 2, 3, 5) for extra in (0, 3)
    ]
    for count, m, n in [*small, *SHAPES, (1, 4001, 3), (1, 67, 67)]:
        a, b = easy_system(rng, (count,), m, n, 1 if count % 3 else 3, dtype)
        for deficient in (False, True):
            a[-1, :, 0] *= not deficient
            fenced_a, fenced_b = fenced(a, side, order), fenced(b, side, order)
            for call in CALLS.values():
                call(fenced_a, fenced_b)
            expected = hh.lstsq(a, b).x
            assert_close(hh.lstsq(fenced_a, fenced_b).x, expected, ulps=sweep_ulps(m, n))
            hh.lstsq(fenced_a[-1], fenced_b)
            hh.lstsq(fenced_a.mT, fenced(b[:, :n], side, order))
            square, out = fenced(a[:, :n], side, order), fenced(b[:, :n], side, order)
            hh.solve(square, fenced(b[:, :n], side, order), on_singular="zero", out=out)
            hh.solve_triangular(square, out, on_singular="zero")
            hh.factor(fenced_a, overwrite_a=True)
