"""Arrays as users hold them: layouts, types and containers."""

import mmap
from collections import deque

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from support import (
    CALLS,
    LAYOUTS,
    LINE_DESIGN,
    LINE_SOLUTION,
    LINE_VALUES,
    assert_close,
    assert_same_bits,
    easy_system,
    sweep_ulps,
)

import householder as hh

each_call = pytest.mark.parametrize("name", CALLS)


def assert_same_results(results, expected, case="", ulps=50):
    for field, reference in zip(results, expected, strict=True):
        assert field.dtype == reference.dtype, case
        if field.dtype.kind == "i":
            assert np.array_equal(field, reference), case
        else:
            assert_close(field, reference, case, ulps=ulps)


def assert_fits_the_line(a, b):
    x = hh.lstsq(a, b).x
    assert type(x) is np.ndarray
    assert_close(x, LINE_SOLUTION)


@each_call
def test_every_layout_gives_the_same_results(isa, dtype, rng, name):
    for batch, m, n, k in [
        ((), 5, 3, 2),
        ((37,), 4, 4, 1),
        ((3, 7), 19, 5, 3),
        ((), 1500, 3, 1),
        ((), 9, 4, 50),
        ((2,), 75, 66, 2),
    ]:
        a, b = easy_system(rng, batch, m, n, k, dtype)
        expected = CALLS[name](a, b)
        for layout, store in LAYOUTS.items():
            case = (layout, batch, m, n, k)
            stored_a, stored_b = store(a), store(b)
            for system in [(stored_a, b), (a, stored_b), (stored_a, stored_b)]:
                assert_same_results(CALLS[name](*system), expected, case, sweep_ulps(m, n))
            assert_same_bits(stored_a.astype(dtype), a, case)
            assert_same_bits(stored_b.astype(dtype), b, case)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_pivoted_path_reads_every_layout(isa, dtype, rng, layout):
    for count, m, n in [(19, 9, 3), (1, 9, 3), (1, 1500, 3), (1, 75, 66)]:
        a, b = easy_system(rng, (count,), m, n, 2, dtype)
        a[::2, :, 1] = 0
        for matrix, values in [(a, b), (a.mT, b[:, :n])]:
            result = hh.lstsq(LAYOUTS[layout](matrix), LAYOUTS[layout](values))
            assert_close(result.x, hh.lstsq(matrix, values).x, matrix.shape, ulps=sweep_ulps(m, n))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_line_fit_in_every_layout(isa, dtype, layout):
    a, b = LAYOUTS[layout](LINE_DESIGN.astype(dtype)), LAYOUTS[layout](LINE_VALUES.astype(dtype))
    before = a.tobytes(), b.tobytes()
    assert_fits_the_line(a, b)
    assert (a.tobytes(), b.tobytes()) == before


def test_reversed_rows_and_columns(isa):
    assert_close(hh.lstsq(LINE_DESIGN[::-1, ::-1], LINE_VALUES[::-1]).x, LINE_SOLUTION[::-1])


def test_zero_strides_inside_a_matrix(isa):
    x, _, rank, _ = hh.lstsq(np.broadcast_to(1.0, (9, 3, 2)), np.broadcast_to(4.0, (9, 3)))
    assert (rank == 1).all()
    assert_close(x, np.full((9, 2), 2.0))


@each_call
def test_overlapping_windows(isa, rng, name):
    series = easy_system(rng, (), 60, 3, 1, float)[1][:, 0]
    rows = np.lib.stride_tricks.sliding_window_view(series, 3)
    windows = np.lib.stride_tricks.sliding_window_view(rows, 8, axis=0).mT
    b = windows[::-1, :, :2]
    ulps = 50 * np.linalg.cond(np.triu(windows[:, :3])).max()
    assert_same_results(CALLS[name](windows, b), CALLS[name](windows.copy(), b.copy()), ulps=ulps)


@pytest.mark.parametrize("axis", [0, 1, 2], ids=["batch", "rows", "columns"])
def test_offsets_beyond_32_bits(isa, rng, axis):
    a, b = easy_system(rng, (3,), 3, 3, 1, np.float32)
    strides = list(a.strides)
    strides[axis] = 2**32 + 4096  # the last offset passes 2³¹ in elements as well as in bytes
    try:
        untouched = mmap.mmap(-1, 2 * strides[axis] + 4096)
    except (OSError, OverflowError):
        pytest.skip("cannot reserve 8 GB of address space")
    spread = np.ndarray(a.shape, a.dtype, untouched, strides=strides)
    spread[...] = a
    for name, call in CALLS.items():
        assert_same_results(call(spread, b), call(a, b), name)


@each_call
def test_results_are_fresh_plain_arrays(rng, name):
    class Tagged(np.ndarray):
        pass

    a, b = easy_system(rng, (5,), 3, 3, 2, float)
    first, second = CALLS[name](a.view(Tagged), b.view(Tagged)), CALLS[name](a, b)
    for field in first:
        assert type(field) is np.ndarray
        assert not any(np.shares_memory(field, other) for other in (a, b, *second))


@pytest.mark.parametrize(
    ("a_type", "b_type", "expected"),
    [
        ("f4", "f8", "f8"),
        ("f8", "f4", "f8"),
        ("f4", "c8", "c8"),
        ("c8", "f4", "c8"),
        ("c8", "f8", "c16"),
        ("f8", "c8", "c16"),
        ("f4", "c16", "c16"),
        ("f2", "f2", "f4"),
        (">f2", "f4", "f4"),
        ("f2", "c8", "c8"),
        ("i1", "f4", "f8"),
        ("f4", "u1", "f8"),
        ("c8", ">i2", "c16"),
        ("?", "f4", "f8"),
        ("?", "?", "f8"),
        *[(code, code, "f8") for code in ("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", ">i4")],
    ],
)
def test_mixed_and_integer_types(isa, rng, a_type, b_type, expected):
    for batch, m, n in [((), 3, 3), ((19,), 7, 3), ((), 1500, 3), ((), 70, 66)]:
        sign = 1 if "u" in a_type + b_type else -1
        extra_rows = np.tril(rng.integers(2, size=(*batch, m, n)), -n)
        a = (sign * 100 * np.eye(m, n) + extra_rows).astype(a_type)
        b = (sign * rng.integers(100, size=(*batch, m, 2))).astype(b_type)
        converted = a.astype(expected), b.astype(expected)
        for name in ("solve", "solve_triangular", "lstsq", "reflect"):
            results = CALLS[name](a, b)
            assert_same_results(results, CALLS[name](*converted), (name, m), sweep_ulps(m, n))


@pytest.mark.parametrize("code", ["u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2"])
def test_whole_range_of_each_input_type(isa, code):
    info = np.finfo(code) if code == "f2" else np.iinfo(code)
    smallest = info.smallest_subnormal if code == "f2" else 1
    b = np.array([info.min, info.max, smallest], code)
    x = hh.solve(np.tile(np.eye(3, dtype=code), (9, 1, 1)), b)
    np.testing.assert_allclose(x, np.tile(b.astype(float), (9, 1)), rtol=4 * np.finfo(x.dtype).eps)


@pytest.mark.parametrize(("code", "expected"), [("i2", "f8"), ("?", "f8"), ("f2", "f4")])
def test_factors_of_other_types(code, expected):
    a = LINE_DESIGN.astype(code)
    for name in ("qr", "reflector"):
        assert_same_results(CALLS[name](a, None), CALLS[name](a.astype(expected), None))


def test_lists_and_tuples():
    assert_fits_the_line([[1, 0], [1, 1], [1, 2]], (1, 2, 4))


def test_memory_maps(tmp_path):
    np.save(tmp_path / "a.npy", LINE_DESIGN)
    assert_fits_the_line(np.load(tmp_path / "a.npy", mmap_mode="r"), LINE_VALUES)


@pytest.mark.parametrize("column_type", ["float64", "int64", "Float64", "Int64"])
def test_pandas(column_type):
    frame = pd.DataFrame(LINE_DESIGN).astype(column_type)
    assert_fits_the_line(frame, pd.Series(LINE_VALUES).astype(column_type))


def test_xarray():
    xarray = pytest.importorskip("xarray")
    assert_fits_the_line(xarray.DataArray(LINE_DESIGN), xarray.DataArray(LINE_VALUES))


def test_masked_array_with_nothing_masked():
    assert_fits_the_line(np.ma.array(LINE_DESIGN, mask=False), np.ma.array(LINE_VALUES))


def calls_taking(bad):
    """A call for each argument through which the 2x2 matrix `bad` could come in."""
    good = np.eye(2)
    for solver in (hh.solve, hh.lstsq, hh.solve_triangular, hh.reflect):
        yield lambda solver=solver: solver(bad, good, vector=False)
        yield lambda solver=solver: solver(good, bad, vector=False)
    qr = hh.factor(good)
    for function in (hh.qr, hh.factor, hh.reflector, qr.solve, qr.apply_q):
        yield lambda function=function: function(bad)


UNUSABLE = {
    "long double": np.eye(2, dtype=np.longdouble),
    "complex long double": np.eye(2, dtype=np.clongdouble),
    "text": np.array([["1", "0"], ["0", "1"]]),
    "text objects": np.array([["1", "0"], ["0", "1"]], object),
    "bytes": np.array([[b"1", b"0"], [b"0", b"1"]]),
    "dates": np.eye(2, dtype=int).astype("datetime64[D]"),
    "durations": np.eye(2, dtype=int).astype("timedelta64[s]"),
    "sparse array": scipy.sparse.csr_array(np.eye(2)),
    "sparse matrix": scipy.sparse.csr_matrix(np.eye(2)),
}


@pytest.mark.parametrize("kind", UNUSABLE)
def test_unusable_type_is_refused_with_advice(kind):
    if "long" in kind and np.finfo(np.longdouble).bits == 64:
        pytest.skip("long double is double on this platform")
    for call in calls_taking(UNUSABLE[kind]):
        with pytest.raises(TypeError, match="toarray" if "sparse" in kind else "float"):
            call()


MASKED = {
    "masked array": np.ma.array(np.eye(2), mask=[[0, 1], [0, 0]]),
    "list of masked rows": [np.ma.array([1.0, 0.0], mask=[0, 1]), np.ma.array([0.0, 1.0])],
    "nullable frame": pd.DataFrame([[1, pd.NA], [0, 1]], dtype="Float64"),
}


@pytest.mark.parametrize("kind", MASKED)
def test_mask_is_never_dropped(kind):
    for call in calls_taking(MASKED[kind]):
        with pytest.raises((TypeError, ValueError), match=r"(?i)mask|missing"):
            call()


def test_missing_value_in_a_series_is_refused():
    with pytest.raises((TypeError, ValueError), match=r"(?i)mask|missing"):
        hh.lstsq(LINE_DESIGN, pd.Series([1, pd.NA, 4], dtype="Float64"))


class LazyVariable:
    """Like a netCDF variable, it yields a masked array when read."""

    def __array__(self, dtype=None, copy=None):
        return np.ma.array([1.0, 99, 4], mask=[0, 1, 0])


class OwnSeries(pd.Series):
    pass


@pytest.mark.parametrize(
    "y",
    [
        LazyVariable(),
        [LazyVariable()],
        deque([LazyVariable().__array__()]),
        np.ma.array([1, None, 4], mask=[0, 1, 0]),
        OwnSeries([1, None, 4], dtype="Float64"),
        pd.Series([1, None, 4], dtype="Int64").astype("category"),
    ],
)
def test_a_mask_in_any_wrapping_is_kept(y):
    assert_close(hh.fit(LINE_DESIGN, y, nan_policy="omit").coef.ravel(), [1, 1.5])
    with pytest.raises(ValueError, match="masked or missing"):
        hh.lstsq(LINE_DESIGN, y, vector=True)


def test_a_missing_category_beside_integers_is_missing():
    table = pd.DataFrame({"one": [1, 1, 1], "level": pd.Categorical([0, None, 2])})
    assert_close(hh.fit(table, LINE_VALUES, nan_policy="omit").coef, [1, 1.5])


def test_the_mask_of_a_dask_array_is_kept():
    y = pytest.importorskip("dask.array").from_array(LazyVariable().__array__())
    assert_close(hh.fit(LINE_DESIGN, y, nan_policy="omit").coef, [1, 1.5])
