"""What the lazy calls check at once, and the graphs that they build."""

import pickle

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from support import assert_close, run_python
from support.lazy import computing_nothing

import householder as hh
from householder._dask import tasks as _dask_tasks
from householder._linalg import partial_lstsq

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
hd = pytest.importorskip("householder.dask")

A, B = da.ones((6, 3, 3), chunks=2), da.ones((6, 3), chunks=2)


@pytest.fixture
def nothing_computes():
    with computing_nothing():
        yield


@pytest.mark.parametrize("call", [hd.solve, hd.lstsq, hd.fit])
def test_calls_are_lazy_and_check_their_operands(nothing_computes, call):
    assert "dask.array" in repr(call(A, B))
    with pytest.raises(LinAlgError, match=r"\(6, 3, 3\).*\(5, 3\)"):
        call(A, B[:5])
    with pytest.raises(ValueError, match=r"unknown chunk sizes.*compute_chunk_sizes"):
        call(A, B[B[:, 0] > 0])
    with pytest.raises(TypeError, match="dates"):
        call(A.astype("M8[s]"), B)
    with pytest.raises(ValueError, match="workers"):
        call(A, B, workers=0)


@pytest.mark.parametrize(
    ("call", "options", "error", "message"),
    [
        (hd.solve, {"on_singular": "skip"}, ValueError, "on_singular"),
        (hd.solve, {"out": np.empty((6, 3))}, TypeError, "store"),
        (hd.solve, {"out": B[:5]}, LinAlgError, "shape"),
        (hd.solve, {"out": B.astype("f4")}, TypeError, "dtype"),
        (hd.lstsq, {"rcond": "small"}, TypeError, "rcond"),
        (hd.fit, {"rcond": np.nan}, ValueError, "rcond"),
        (hd.fit, {"nan_policy": "drop"}, ValueError, "nan_policy"),
        (hd.fit, {"ridge": -1}, ValueError, "ridge"),
        (hd.fit, {"ridge": 1, "cov": True}, ValueError, "ridge"),
        (hd.fit, {"weights": B * 1j}, TypeError, "real"),
        (hd.fit, {"weights": B[:, :2]}, LinAlgError, "weights"),
    ],
)
def test_keywords_are_checked_by_the_call(nothing_computes, call, options, error, message):
    with pytest.raises(error, match=message):
        call(A, B, **options)


@pytest.mark.parametrize("rows", [-1, 5])
def test_errors_in_the_data_come_when_it_is_read(rows):
    a, y = da.ones((20, 1), chunks=rows), np.ma.masked_equal(np.arange(20.0), 17)
    lazy_y = da.from_array(y, rows, asarray=False)
    for result, message in [
        (hd.lstsq(a, lazy_y), "masked"),
        (hd.fit(a, lazy_y, nan_policy="raise"), "nan_policy"),
        (hd.fit(a, y.data, weights=18 - y.data), "negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            dask.compute(result)


def test_out_comes_to_stand_for_the_result():
    b = da.ones((6, 3), chunks=2)
    assert hd.solve(4 * np.eye(3), b, vector=True, out=b) is b
    assert_close(b.compute(), np.full((6, 3), 0.25))


@pytest.mark.parametrize("call", [hd.solve, hd.lstsq])
def test_vector_is_settled_once(call):
    a = da.broadcast_to(da.eye(2), (2, 2, 2), chunks=(1, 2, 2))
    with pytest.warns(UserWarning, match="vector=") as caught:
        dask.compute(call(a, da.ones((2, 2), chunks=1)))
    assert [warning.filename for warning in caught] == [__file__]
    # Here only the blocks have ambiguous shapes, and a warning would fail the test.
    dask.compute(call(da.concatenate([a, a]).rechunk(2), da.ones((4, 2), chunks=2)))


@pytest.fixture
def reduced(monkeypatch):
    """The rows and thread limit of every block that is reduced to triangles."""
    calls, partial_qr_of = [], partial_lstsq.partial_qr_of

    def spy(rows, workers):
        calls.append((rows, workers))
        return partial_qr_of(rows, workers)

    monkeypatch.setattr(_dask_tasks, "reduced", spy)
    monkeypatch.setattr(partial_lstsq, "partial_qr_of", spy)
    return calls


@pytest.mark.parametrize("call", [hd.lstsq, hd.fit])
@pytest.mark.parametrize(("workers", "threads"), [(None, 1), (3, 3)])
def test_fields_share_one_pass_with_limited_threads(reduced, call, workers, threads):
    dask.compute(call(da.ones((50, 2), chunks=10), da.ones(50, chunks=10), workers=workers))
    assert [(rows.m, limit) for rows, limit in reduced] == [(10, threads)] * 5


def test_no_triangle_is_larger_than_its_rows(reduced):
    hd.lstsq(da.ones((14, 3), chunks=1), np.ones(14)).x.compute()
    assert sorted(rows.m for rows, _ in reduced) == [4, 4, 6]


def test_a_small_design_does_not_split_the_rows_of_a_cube(reduced):
    result = hd.fit(da.ones((40, 1), chunks=5), da.ones((100, 40), chunks=(50, -1)))
    assert_close(result.coef.compute(), np.ones((100, 1)))
    assert not reduced


def test_a_broadcast_design_is_stored_once(rng):
    design, y = rng.normal(size=(50, 4)), da.ones((2000, 50), chunks=(500, -1))
    coef = hd.fit(np.broadcast_to(design, (2000, 50, 4)), y).coef
    assert len(pickle.dumps(dict(coef.dask))) < 20 * design.nbytes
    assert_close(coef.compute(), hh.fit(design, np.ones((2000, 50))).coef)


def test_keys_are_the_same_in_every_process():
    code = """
import dask.array as da, numpy as np, householder.dask as hd
a, y = da.ones((4, 200, 2), chunks=(2, 5, 2)), np.ones(200)
arrays = hd.fit(a, y, ridge=[1, 2]).coef, hd.lstsq(a, y).x, hd.solve(a[:, :2], y[:2])
print([sorted(map(str, array.dask)) for array in arrays])
"""
    first, second = (run_python(code, {"PYTHONHASHSEED": seed}).stdout for seed in "12")
    assert "merge" in first
    assert first == second


@pytest.mark.parametrize("rows", [-1, 5])
def test_different_calls_have_different_keys(rows):
    a, y = da.ones((20, 2), chunks=(rows, 2)), np.arange(20.0)
    changes = [{}, {"ridge": 1}, {"ridge": 2}, {"rcond": 0.1}, {"weights": 2}, {"weights": 3}]
    results = [hd.fit(a, y, **change) for change in [*changes, {"nan_policy": "omit"}]]
    results += [hd.fit(a, np.ma.masked_equal(y, value)) for value in (3, 4)]
    assert len({result.coef.name for result in results}) == len(results)


def test_dask_is_optional():
    code = """
import sys, householder
assert "dask" not in sys.modules
sys.modules["dask"] = None
try:
    import householder.dask
except ImportError as error:
    print(error)
"""
    assert "'dask' extra" in run_python(code).stdout
