"""A lazy call takes what the in-memory one does, and warns of the same slips, once."""

import inspect
import typing
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds
from support.lazy import (
    CHUNKS,
    DESIGN,
    M,
    T,
    assert_lazily_equal,
    assert_same_call,
    chunked,
    series,
)

import householder as hh

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
hd = pytest.importorskip("householder.dask")

Y = np.cos(np.arange(4)[:, None] + T)
FRAME = pd.DataFrame(DESIGN, columns=["c", "t", "wave"])
EACH = pd.Series([1.0, 2, 3], FRAME.columns)


def line(t, c, slope):
    return c + slope * t


@pytest.fixture(params=["h5py", "netCDF4", "zarr"])
def store(request, tmp_path):
    """Makes a variable of an open file from an array. The file is closed by `store.close()`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # netCDF4's, on import
        library = pytest.importorskip(request.param)
    opener = {"h5py": "File", "netCDF4": "Dataset", "zarr": "open_group"}[request.param]
    file, names = getattr(library, opener)(tmp_path / "data", mode="w"), map(str, range(99))

    def variable(values):
        values = np.asarray(values)
        if request.param != "netCDF4":
            file[name := next(names)] = values
            return file[name]
        dims = [file.createDimension(next(names), size).name for size in values.shape]
        stored = file.createVariable(next(names), values.dtype, dims)
        stored[...] = values
        return stored

    variable.close = getattr(file, "close", lambda: None)
    return variable


def test_variables_of_a_file_are_read_by_the_call(store):
    calls = [
        lambda m, v, y: m.fit_poly(v(T), y, 1, ridge=v([0, 1]), weights=v(1 + T)),
        lambda m, v, y: m.fit_poly(v(T + Y), y, 1),
        lambda m, v, y: m.fit_bounded(v(DESIGN), y, v([-1, 0, 0]), total=v(np.ones(4))),
        lambda m, v, y: m.fit_rolling(DESIGN[:, :1], y, 1, by=v(T), groups=v(np.arange(M) % 2)),
        lambda m, v, y: m.fit_curve(line, v(T), y, v([1, 1]), bounds=v([[-9, -9], [9, 9]])),
    ]
    lazy = [call(hd, store, chunked(Y, (3, 7))) for call in calls]
    store.close()
    for result, call in zip(lazy, calls, strict=True):
        assert_lazily_equal(result, call(hh, np.asarray, Y), ulps=1e8)


@pytest.mark.parametrize("chunks", [(1, 1, -1), (2, 3, -1)])
@pytest.mark.parametrize("batch", [(3, 4), (3, 1), (4,)])
def test_a_chunk_of_one_system_keeps_its_own_x(rng, chunks, batch):
    def since_start(x, c, slope):
        return c + slope * (x - x[:, :1])

    x, y = T * rng.uniform(1, 2, (*batch, 1)), Y * rng.uniform(1, 2, (3, 1, 1))
    for f, given in [(since_start, x), (lambda x, *p: since_start(x[1], *p) + x[0][1], (T, x))]:
        lazy = hd.fit_curve(f, given, chunked(y, chunks), [1, 1])
        assert_lazily_equal(lazy, hh.fit_curve(f, given, y, [1, 1]), ulps=1e8)


def test_lazy_dates_that_are_objects():
    dates = np.array(list(pd.date_range("2020", periods=M, tz="Asia/Tokyo")))
    arguments = {"a": DESIGN[:, :2], "y": Y, "window": pd.Timedelta(days=5), "by": dates}
    assert_same_call("fit_rolling", arguments, {"y": 3, "by": 5})
    dates[5:10] = None  # a whole chunk
    arguments = {"x": dates, "y": Y, "deg": 1, "unit": "day", "center": dates[0]}
    assert_same_call("fit_poly", arguments, {"y": 3, "x": 5})


def test_bounds_in_each_form():
    for bounds in (Bounds(0, 5), Bounds([0, -1], 5), np.array([0, 5]), [0, [5, 4]]):
        arguments = {"f": line, "x": T, "y": Y, "p0": [1, 1], "bounds": bounds}
        assert_same_call("fit_curve", arguments, {"y": 3}, ulps=1e8)
    for bounds, error in [((0, None), TypeError), (5, ValueError), ([(0, 1)] * 3, ValueError)]:
        with pytest.raises(error, match="bounds must"):
            hd.fit_curve(line, T, chunked(Y, 3), [1, 1], bounds=bounds)


@pytest.mark.parametrize(
    "call",
    [
        lambda m, y: m.fit(FRAME, y, ridge=EACH[::-1]),
        lambda m, y: m.fit(FRAME, y, ridge=pd.DataFrame([EACH[::-1]] * 4)),
        lambda m, y: m.fit_bounded(FRAME, y, upper=EACH[::-1]),
        lambda m, y: m.fit_bounded(DESIGN, y, -EACH, EACH[::-1]),
        lambda m, y: m.fit_rolling(FRAME, y, 9, ridge=EACH[::-1]),
        lambda m, y: m.fit_rolling(FRAME, y, 9, groups=pd.Series(T > 1)[::-1]),
        lambda m, y: m.fit_rolling(DESIGN, y, 9, by=pd.Series(T), groups=pd.Series(T > 1)[::-1]),
        lambda m, y: m.fit_curve(line, T, y, pd.Series({"slope": 1, "c": 0})),
        lambda m, y: m.fit(DESIGN, y[0], weights=np.diag(1 + T)),
        lambda m, y: m.fit(DESIGN, y[:3], ridge=3 * np.eye(3)),
        lambda m, y: m.fit_curve(line, T, y[0], [1, 1], weights=np.ones((M, 1))),
    ],
)
@pytest.mark.parametrize("chunks", [-1, (2, 9)])
def test_slips_get_the_same_warning_from_the_call(call, chunks):
    with pytest.warns(UserWarning) as in_memory:
        expected = call(hh, Y)
    with pytest.warns(UserWarning) as caught:
        lazy = call(hd, chunked(Y, chunks))
    assert [(str(w.message), w.filename) for w in caught] == [(str(in_memory[0].message), __file__)]
    np.testing.assert_allclose(lazy.coef.compute(), expected.coef, atol=1e-6)


def test_a_lazy_quantity_is_read_as_its_magnitude():
    u = pytest.importorskip("pint").UnitRegistry()
    lazy = hd.fit_poly(u.Quantity(chunked(T, 5), "s"), u.Quantity(chunked(Y, 3), "m"), 1)
    assert_lazily_equal(lazy, hh.fit_poly(T, Y, 1))


def test_chunks_that_are_quantities_keep_their_masks():
    u = pytest.importorskip("pint").UnitRegistry()
    y = np.ma.masked_greater(np.where(np.arange(Y.shape[-1]) == 4, 1e20, Y), 1e19)
    lazy = chunked(y, 3).map_blocks(lambda chunk: u.Quantity(chunk, "m"), meta=u.Quantity(Y[:0]))
    options = {"nan_policy": "omit", "residuals": True}
    assert_lazily_equal(hd.fit_poly(T, lazy, 1, **options), hh.fit_poly(T, y, 1, **options))


@CHUNKS
def test_undetermined_coefficients(rng, chunks):
    trap = np.column_stack([DESIGN, 1 - DESIGN[:, 1]])
    arguments = {"a": trap, "y": series(rng), "undetermined": "nan"}
    assert_same_call("fit", arguments, {"y": chunks})
    assert_same_call("fit_rolling", {**arguments, "window": 12}, {"y": chunks}, ulps=1e6)
    coef = hd.fit(trap, chunked(Y, (2, 6)), undetermined="nan").coef
    assert any(layer.startswith("partial_qr") for layer in coef.dask.layers)
    assert np.isnan(coef.compute()).tolist() == [[True, True, False, True]] * 4


def test_too_few_points_warn_when_their_chunk_is_computed():
    y = chunked(np.array([[1, 2, 3], [np.nan, 0.7, np.nan]]), (1, 2))
    arguments = {"x": [2020, 2021, 2022], "y": y, "deg": 1, "nan_policy": "omit"}
    lazy = hd.fit_poly(**arguments)
    with pytest.warns(np.exceptions.RankWarning, match="in one chunk") as caught:
        lazy.coef.compute()
    assert len(caught) == 1
    assert np.isnan(hd.fit_poly(**arguments, undetermined="nan").coef[1, 1].compute())
    assert hd.fit_poly(**arguments, undetermined="least_norm").rank[1].compute() == 1


@pytest.mark.parametrize("library", ["dask", "xarray"])
def test_every_keyword_is_typed(library):
    module = pytest.importorskip(f"householder.{library}")
    for name in filter(str.islower, {*module.__all__} & {*hh.__all__}):
        named = inspect.signature(getattr(module, name)).parameters
        (options,) = typing.get_args(named["options"].annotation)
        typed = {*named, *options.__optional_keys__} - {"options"}
        wanted = set(inspect.signature(getattr(hh, name)).parameters)
        if library == "xarray":
            wanted = wanted - {"axis"} | {"dim"} | ({"center", "unit"} if "f" in wanted else set())
        assert typed == wanted, name


def test_windows_along_another_axis(rng):
    arguments = {"a": DESIGN, "y": np.moveaxis(series(rng), -1, 0), "window": 12, "axis": 0}
    more = {"residuals": True, "weights": 1 + T, "ridge": rng.uniform(1, 2, (4, 5, M, 1))}
    assert_same_call("fit_rolling", arguments | more, {"y": (7, 3, 2)}, ulps=1e6)
