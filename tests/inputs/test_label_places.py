"""Labels in lists, levels and dimensions' names; units across pieces; integers far from 0."""

import pickle

import numpy as np
import pytest

import householder as hh

pd = pytest.importorskip("pandas")
xr = pytest.importorskip("xarray")

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(12.0)
DESIGN = np.c_[T**0, T]
A, Y = pd.DataFrame(DESIGN, columns=["c", "t"]), pd.Series(1 + 2 * T)
T0 = 1_700_000_000_000_000_001


def warns_once(match, call, *arguments, **keywords):
    with pytest.warns(UserWarning, match=match) as caught:
        call(*arguments, **keywords)
    assert len(caught) == 1
    return str(caught[0].message)


@pytest.mark.parametrize("coords", [{}, {"lat": [1, 2, 3], "lon": [4, 5, 6]}])
def test_dimensions_in_another_order_warn(coords):
    cube = xr.DataArray(1 + np.arange(108.0).reshape(12, 3, 3), coords, ("time", "lat", "lon"))
    turned, match = cube.transpose("time", "lon", "lat"), "the dimension 'l.*' of"
    warns_once(match, hh.fit, DESIGN, cube, axis=0, weights=turned)
    warns_once(match, hh.fit, DESIGN, cube.T, weights=cube.T[:, 0])
    warns_once(match, hh.fit, DESIGN, [cube, turned], axis=1)
    stream = hh.Accumulator().add(DESIGN, cube, axis=0)
    warns_once(match, stream.add, DESIGN, turned, axis=0)
    hh.fit(DESIGN, cube, axis=0, weights=cube)
    hh.fit(DESIGN, cube, axis=0, weights=cube.rename(lat="y", lon="x"))
    pickle.loads(pickle.dumps(stream)).add(DESIGN, cube, axis=0)


def test_members_of_a_list_are_compared():
    array = xr.DataArray(Y.to_numpy(), {"time": np.arange(12)})
    for y in [Y, Y[::-1]], (array, array, array[::-1]), [[Y, Y], [Y, Y[::-1]]], [T, Y[::-1]]:
        warns_once("same labels in different orders", hh.fit, A, y)
    warns_once(r"a\[0\].columns and a\[1\].columns", hh.fit, [A, A[["t", "c"]]], Y)
    warns_once(r"a\[0\].columns", hh.lstsq, [A, A[["t", "c"]]], Y)
    np.testing.assert_allclose(hh.fit([A, A], [Y, Y]).coef, [[1, 2]] * 2)


@pytest.mark.parametrize("shape", [(3, 4), (3, 3)])
def test_swapped_levels_are_matched_by_name(shape):
    index = pd.MultiIndex.from_product(list(map(range, shape)), names=["i", "j"])
    a, y = A[: len(index)].set_axis(index), Y[: len(index)].set_axis(index).swaplevel()
    hh.fit(a, y)
    message = warns_once("different orders", hh.fit, a, y.sort_index())
    aligned = eval(message.partition("such as ")[2], {"a": a, "y": y.sort_index()})
    np.testing.assert_allclose(hh.fit(a, aligned).coef, [1, 2])


def test_an_index_as_x_is_its_own_labels():
    warns_once("different orders", hh.fit_poly, Y.index, Y[::-1], 1)
    warns_once("different orders", hh.fit_rolling, DESIGN, Y[::-1], 3, by=Y.index)
    np.testing.assert_allclose(hh.fit_poly(Y.index[::-1], Y[::-1], 1).coef, [1, 2])


@pytest.mark.parametrize("library", ["astropy.units", "pint"])
@pytest.mark.parametrize("name", ["a", "y", "weights"])
def test_pieces_in_unlike_units_are_refused(library, name):
    quantity = pytest.importorskip(library).Quantity
    plain = {"a": DESIGN, "y": 1 + 2 * T, "weights": 1 + T}
    metres, kilometres = (plain | {name: quantity(plain[name], unit)} for unit in ("m", "km"))
    stream = pickle.loads(pickle.dumps(hh.Accumulator().add(**plain).add(**metres)))
    with pytest.raises(TypeError, match=f"pieces of {name} hold unlike units"):
        stream.add(**kilometres)
    with pytest.raises(TypeError, match="unlike units"):
        hh.Accumulator().merge(stream).merge(hh.Accumulator().add(**kilometres))
    assert stream.add(**metres).fit().nobs == 36


def test_each_column_keeps_its_unit():
    u, table = pytest.importorskip("astropy.units"), pytest.importorskip("astropy.table")
    stream = hh.Accumulator().add(table.QTable({"c": T**0, "t": T * u.s}), T * u.N)
    stream.add([[1, 2 * u.s]], [2 * u.kg * u.m / u.s**2])
    for a in [[1, 2 * u.h]], table.QTable({"c": [1], "t": [2] * u.h}):
        with pytest.raises(TypeError, match=r"\(s, h\)"):
            stream.add(a, [2] * u.N)
    with pytest.raises(ValueError, match="damaged"):
        hh.Accumulator().__setstate__(stream.__getstate__() | {"units": {"y": 3}})


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_integers_of_other_columns_stay_exact(library):
    module = pytest.importorskip(library)
    column, x = getattr(module, "Series", None) or module.array, [T0 + 100 * k for k in range(12)]
    for each in column(x), column([None, *x[1:]]), [None, *x[1:]]:
        coef = hh.fit_poly(each, T, 1, center=T0, nan_policy="omit").coef
        np.testing.assert_allclose(coef, [0, 0.01], atol=1e-14)
    assert hh.fit_rolling(DESIGN, T, 250, by=column(x)).nobs.tolist() == [1, 2] + [3] * 10


@pytest.mark.parametrize("start", [T0, -T0, 2**63 + 1])
def test_center_is_taken_off_integers_exactly(start):
    x = np.array([start + 100 * k for k in range(12)])
    gappy = [np.ma.array(x, mask=T == 3), pd.Series(pd.arrays.IntegerArray(x, T == 3))]
    for each in x, x.tolist(), pd.Series(x), *gappy:
        coef = hh.fit_poly(each, T, 1, center=start, nan_policy="omit").coef
        np.testing.assert_allclose(coef, [0, 0.01], atol=1e-14)


def test_large_integers_stay_exact_in_other_calls():
    dask = pytest.importorskip("dask.array")
    from householder import dask as hd
    from householder import xarray as hx

    x = T0 + 100 * np.arange(12)
    for coef in (
        hx.fit_poly(xr.DataArray(T, {"t": x}), "t", 1, center=T0).coef,
        hd.fit_poly(dask.from_array(x, 5), T, 1, center=T0).coef.compute(),
    ):
        np.testing.assert_allclose(coef, [0, 0.01], atol=1e-14)
    for by in x, x.tolist(), pd.Series(x, dtype="Int64"):
        assert hh.fit_rolling(DESIGN, T, 250.0, by=by).nobs.tolist() == [1, 2] + [3] * 10
