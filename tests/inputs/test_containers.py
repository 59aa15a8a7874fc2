"""Missing entries, labels and refusals in the containers of each library."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from support import LINE_SOLUTION, assert_close
from support.remedies import remedied

import householder as hh

pl, pa, xr, da, units, tables, masked = map(
    pytest.importorskip,
    [
        "polars",
        "pyarrow",
        "xarray",
        "dask.array",
        "astropy.units",
        "astropy.table",
        "astropy.utils.masked",
    ],
)

A = np.array([[1.0, 0], [1, 1], [1, 2], [1, 3]])
GAPPY, HIDDEN, MASK = [1, 2, 4, None], np.array([1.0, 2, 4, 99]), np.arange(4) == 3
DECIMALS = [*map(Decimal, "124"), None]
CODED = pa.array(GAPPY).dictionary_encode()
MIXED_CHUNKS = da.from_array(HIDDEN, 2).map_blocks(
    lambda chunk: np.ma.masked_equal(chunk, 99) if 99 in chunk else chunk, meta=np.empty(0)
)
REFUSED_ELSEWHERE = {
    "None": GAPPY,
    "NA": [1, 2, 4, pd.NA],
    "NaT": [1, 2, 4, pd.NaT],
    "NumPy's NaT": [1, 2, 4, np.timedelta64("NaT", "s")],
    "masked constant": [1, 2, 4, np.ma.masked],
    "objects": np.array(GAPPY),
    "object series": pd.Series(GAPPY, dtype=object),
    "astropy": masked.Masked(HIDDEN, MASK),
    "astropy scalars": list(masked.Masked(HIDDEN, MASK)),
    "astropy quantity": masked.Masked(HIDDEN * units.m, MASK),
    "astropy column": tables.MaskedColumn(HIDDEN, mask=MASK),
    "Dask": MIXED_CHUNKS,
    "Dask of astropy": da.from_array(HIDDEN, 2).map_blocks(
        lambda chunk: masked.Masked(chunk, chunk == 99), meta=np.empty(0)
    ),
    "Dask of objects": da.from_array(np.array(GAPPY), 2),
    "xarray of Dask": xr.DataArray(MIXED_CHUNKS),
    "xarray of astropy": xr.DataArray(masked.Masked(HIDDEN, MASK)),
    "Arrow decimal": pa.array(DECIMALS),
    "Arrow scalars": list(pa.array(GAPPY)),
    "pandas on Arrow": pd.Series(pd.arrays.ArrowExtensionArray(CODED)),
    "Polars decimal": pl.Series(DECIMALS),
    "Polars objects": pl.Series(GAPPY, dtype=pl.Object),
}
NAN_ELSEWHERE = {
    "Arrow": pa.array(GAPPY, pa.int8()),
    "dictionary": CODED,
    "chunked dictionary": pa.chunked_array([CODED[:2], CODED[2:]]),
    "null in a dictionary": pa.chunked_array([pa.array(GAPPY).dictionary_encode("encode")]),
    "runs": pa.RunEndEncodedArray.from_arrays([2, 3, 4, 6], GAPPY)[1:5],
    "Polars": pl.Series(GAPPY, dtype=pl.Int8),
    "Polars Int128": pl.Series(GAPPY, dtype=pl.Int128),
    "xarray of pandas": xr.DataArray(pd.Series(GAPPY, dtype="Int64")),
    "categorical": pd.Categorical(GAPPY),
    "sparse": pd.Series(pd.arrays.SparseArray([1, 2, 4, np.nan])),
}
GAPS = REFUSED_ELSEWHERE | NAN_ELSEWHERE


@pytest.mark.parametrize("kind", GAPS)
def test_a_missing_response_is_a_gap_and_never_a_value(kind):
    import householder.dask as hd

    y = GAPS[kind]
    for given in (y, [y, y]):
        for coef in np.atleast_2d(hh.fit(A, given, nan_policy="omit").coef):
            assert_close(coef, LINE_SOLUTION)
    assert_close(hd.fit(A, y, nan_policy="omit").coef.compute(), LINE_SOLUTION)
    assert hh.fit(A, HIDDEN, weights=y, nan_policy="omit").nobs == 3
    if kind in NAN_ELSEWHERE:
        assert np.isnan(hh.lstsq(A, y).x).all()
    else:
        for call in (lambda: hh.lstsq(A, y), lambda: hd.lstsq(A, y).x.compute()):
            with pytest.raises(ValueError, match="masked or missing"):
                call()
    with pytest.raises(ValueError, match="missing labels"):
        hh.fit_groups(A, HIDDEN, y)


def test_a_gap_in_a_table_of_any_mix():
    t, ones = [0, 1, 2, None], [True, True, True, None]
    coded = pa.chunked_array([pa.array(t).dictionary_encode()])
    for a in [
        pd.DataFrame({"one": pd.arrays.SparseArray([1] * 4), "t": pd.Categorical(t)}),
        pd.DataFrame({"one": pd.array(ones, "bool[pyarrow]"), "t": pd.Categorical(range(4))}),
        pd.DataFrame({"one": ones, "t": A[:, 1]}),
        pd.DataFrame({"one": [True] * 4, "t": [0, 1, 2, np.nan]}),
        pa.table({"one": [True] * 4, "t": coded}),
        pa.record_batch({"one": ones, "t": A[:, 1]}),
        pl.DataFrame({"one": ones, "t": A[:, 1]}),
        pl.DataFrame({"one": ones, "t": list(map(Decimal, range(4)))}),
        pl.Series([[1, 0], [1, 1], [1, 2], None], dtype=pl.Array(pl.Int64, 2)),
        tables.Table({"one": A[:, 0], "t": tables.MaskedColumn(A[:, 1], mask=MASK)}),
    ]:
        assert_close(hh.fit(a, HIDDEN, nan_policy="omit").coef, LINE_SOLUTION, type(a))
    assert hh.fit(A, pl.Series(ones), nan_policy="omit").nobs == 3


def test_refusals_of_dates_have_remedies_that_keep_the_gaps():
    naive = [*(dt.datetime(2024, 1, day) for day in (1, 2, 3)), None]
    aware = [t and t.replace(tzinfo=dt.UTC) for t in naive]
    spans = [t and t - naive[0] for t in naive]
    builders = [list, np.array, pd.Series, pd.Index, pd.Categorical, pl.Series, pa.array]
    builders += [lambda t: pd.Series(t).astype(object), lambda t: xr.DataArray(pd.Series(t))]
    cases = [build(times) for build in builders for times in (naive, aware, spans)]
    cases += [[t and t.date() for t in naive], pd.Series(naive).dt.to_period("D")]
    cases += [np.ma.array(np.arange(4).astype(unit), mask=MASK) for unit in ("M8[D]", "m8[M]")]
    for x in cases:
        floats = remedied(lambda y: hh.fit(A, y), y=x)
        result = hh.fit_poly(floats, HIDDEN, 1, nan_policy="omit")
        assert result.rss == pytest.approx(1 / 6), x
    for frame in (pd.DataFrame, pl.DataFrame, pa.table):
        days = remedied(hh.qr, a=frame({"one": A[:, 0], "when": aware}))
        np.testing.assert_array_equal(np.diff(days), [1, 1, np.nan])


def test_other_refusals_have_remedies():
    for a in [
        scipy.sparse.csr_array(A),
        scipy.sparse.dok_matrix(A),
        pa.SparseCOOTensor.from_dense_numpy(A),
        A.astype(str),
        np.rec.fromarrays(A.T),
        pd.Series(list(A)),
        pl.Series(A.tolist()),
        pa.array(A.tolist()),
        pl.DataFrame(A).lazy(),
        xr.Dataset({"one": ("row", A[:, 0]), "t": ("row", A[:, 1])}),
    ]:
        assert_close(hh.qr(remedied(hh.qr, a=a)).R, hh.qr(A).R, type(a))


def test_responses_in_columns_have_remedies():
    for build in (np.array, np.ndarray.tolist, pd.DataFrame, pl.DataFrame, xr.DataArray):
        for k in (1, 3):
            y = remedied(lambda y: hh.fit(A, y), ValueError, y=build(np.tile(A[:, 1:], k)))
            assert_close(hh.fit(A, y).coef.reshape(k, 2), np.tile([0.0, 1], (k, 1)), build)


def test_tables_of_keys():
    keys = {"site": ["b", "a", "b", "a"], "year": [7, 9, 7, 10]}
    frame, pairs = pd.DataFrame(keys), list(zip(*keys.values(), strict=True))
    for groups in [
        frame,
        frame.astype("category"),
        frame.to_numpy(),
        frame.to_records(index=False),
        pd.MultiIndex.from_frame(frame),
        pairs,
        list(map(list, pairs)),
        pl.DataFrame(keys),
        pl.DataFrame(keys).cast({"site": pl.Enum(["c", "b", "a"])}).to_struct(),
        pa.table(keys),
        pa.record_batch(keys).to_struct_array(),
        tables.Table(keys),
    ]:
        labels, fit = hh.fit_groups(A[:, :1], HIDDEN, groups)
        assert labels.tolist() == [("a", 9), ("a", 10), ("b", 7)], type(groups)
        assert_close(fit.coef, [[2], [99], [2.5]])
    for frame in (pd.DataFrame, pl.DataFrame, pa.table):
        for gappy in (GAPPY, ["a", "b", None, "a"], [1.0, np.nan, 1.0, 2.0]):
            with pytest.raises(ValueError, match="missing labels"):
                hh.fit_groups(A, HIDDEN, frame(keys | {"more": gappy}))


def test_many_labels_in_every_encoding(rng):
    numbers = rng.integers(200_000, size=100_000)
    a, y, few = np.ones((len(numbers), 1)), rng.random(len(numbers)), numbers[:3000] % 700
    text = few.astype("U3")
    coded = pa.chunked_array([pa.array(part).dictionary_encode() for part in np.split(text, 3)])
    cases = [numbers, numbers << 40, np.where(few % 2, -1.0, 1.0) * (few // 9), text, coded]
    cases += [pd.Series(text, dtype=object), pd.array(text, "string[python]"), text.astype(object)]
    for groups in [*cases, pd.Series(text), pl.Series(text), pa.array(text), pd.Categorical(text)]:
        rows = len(groups)
        expected, codes = np.unique(np.asarray(groups), return_inverse=True)
        labels, fit = hh.fit_groups(a[:rows], y[:rows], groups)
        assert labels.tolist() == expected.tolist()
        assert_close(fit.coef[:, 0], np.bincount(codes, y[:rows]) / np.bincount(codes))


def test_lazy_operands_work_or_say_why_not(monkeypatch):
    import dask
    import dask.dataframe as dd

    import householder.dask as hd
    from householder._dask.operands import check_version

    def solve(a):
        return hd.lstsq(a, HIDDEN).x.compute()

    frame = pd.DataFrame({"one": [True] * 4, "t": A[:, 1]})
    lazy_frame = dd.from_pandas(frame, 2)
    sparse = da.from_array(A, 2).map_blocks(scipy.sparse.csr_array)
    for a in [
        frame,
        lazy_frame.to_dask_array(lengths=True),
        remedied(solve, ValueError, a=lazy_frame),
        remedied(solve, a=sparse),
    ]:
        assert_close(solve(a), hh.lstsq(A, HIDDEN).x)
    with pytest.raises(TypeError, match="from_delayed"):
        solve(dask.delayed(A))
    with pytest.raises(ImportError, match=r"2024\.12 or later"):
        check_version("2024.11.2")
    monkeypatch.setattr(da.Array, "expr", None, raising=False)
    with pytest.raises(NotImplementedError, match="query-planning"):
        solve(A)
