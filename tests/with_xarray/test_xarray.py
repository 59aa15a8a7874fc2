"""Labelled fits: their values, dimensions and coordinates, and how arguments align."""

import numpy as np
import pandas as pd
import pytest
from support import run_python

import householder as hh

xr = pytest.importorskip("xarray")
hx = pytest.importorskip("householder.xarray")

T = np.arange(24.0) / 8
DESIGN = xr.DataArray(np.stack([T**0, T], axis=1), {"time": T, "term": ["level", "slope"]})
OMIT = {"nan_policy": "omit"}


def fields_of(result):
    return [name for name in result if not name.startswith("predict_")]


@pytest.fixture
def cube(rng):
    values = 2 + T[:, None, None] * rng.uniform(1, 2, (4, 3)) + 0.05 * rng.normal(size=(24, 4, 3))
    values[rng.random(values.shape) < 0.2] = values[:, 0, 0] = np.nan
    cube = xr.DataArray(values, {"time": T, "y": [10, 20, 30, 40], "x": list("pqr")})
    area = (("y", "x"), rng.random((4, 3)), {"units": "km2"})
    return cube.assign_coords(area=area, band="red", decade=("time", T / 10))


@pytest.mark.parametrize("order", [("time", "y", "x"), ("x", "time", "y"), ("y", "x", "time")])
def test_a_trend_agrees_with_polyfit_and_keeps_the_coordinates(cube, order):
    cube = cube.transpose(*order)
    result, expected = hx.fit_poly(cube, "time", 2, **OMIT), cube.polyfit("time", 2)
    assert fields_of(result) == ["coef", "rss", "rank", "nobs"]
    assert result.coef.dims == (*cube.count("time").dims, "degree")
    assert set(result.coords) == {"y", "x", "area", "band", "degree"}
    assert result.area.attrs == {"units": "km2"}
    xr.testing.assert_equal(result.nobs, cube.count("time"))
    wanted = expected.polyfit_coefficients.sortby("degree").transpose(*result.coef.dims)
    np.testing.assert_allclose(result.coef, wanted, atol=1e-11)


def test_another_coordinate_or_none_gives_the_abscissae(cube):
    def slope(y, dim):
        return hx.fit_poly(y, dim, 1, **OMIT).coef.sel(degree=1)

    xr.testing.assert_allclose(slope(cube, "decade"), 10 * slope(cube, "time"))
    xr.testing.assert_allclose(slope(cube.drop_vars("time"), "time"), slope(cube, "time") / 8)


def test_a_design_in_each_form(cube):
    expected = hh.fit(DESIGN.values, np.moveaxis(cube.values, 0, -1), cov=True, **OMIT)
    shuffled = DESIGN.isel(time=np.roll(np.arange(24), 5))
    for a, dim, labels in [
        (shuffled.T, "term", ["level", "slope"]),
        (shuffled.to_pandas(), "term", ["level", "slope"]),
        (shuffled.to_dataset("term"), "param", ["level", "slope"]),
        (DESIGN.expand_dims(x=["r", "q", "p"]), "term", ["level", "slope"]),
        (DESIGN.values.tolist(), "param", [0, 1]),
    ]:
        result = hx.fit(a, cube, "time", cov=True, **OMIT)
        assert result.cov.dims == ("y", "x", dim, f"{dim}_other")
        assert list(result[dim].values) == list(result[f"{dim}_other"].values) == labels
        np.testing.assert_allclose(result.coef, expected.coef, rtol=1e-11)
        np.testing.assert_allclose(result.cov, expected.cov, rtol=1e-9)


def test_weights_align_by_label_and_may_add_a_dimension(cube, rng):
    coords = {"x": list("pqr"), "time": T, "scheme": ["u", "v"]}
    weights = xr.DataArray(rng.uniform(0.1, 1, (3, 24, 2)), coords)
    backwards = weights.isel(x=[2, 0, 1], time=slice(None, None, -1))
    result = hx.fit(DESIGN, cube, "time", weights=backwards, **OMIT)
    where = {"x": "q", "scheme": "v"}
    one = hh.fit(DESIGN, cube.sel(x="q", y=20), weights=weights.sel(where), **OMIT)
    np.testing.assert_allclose(result.coef.sel(y=20, **where), one.coef, rtol=1e-11)
    for given in (weights.sel(where).values, backwards.sel(where).to_pandas()):
        result = hx.fit(DESIGN, cube.sel(x="q", y=20), "time", weights=given, **OMIT)
        np.testing.assert_allclose(result.coef, one.coef, rtol=1e-11)


def test_ridge_in_each_form(cube):
    expected = hx.fit(DESIGN, cube, "time", ridge=[0, 3], **OMIT)
    assert (expected.coef != hx.fit(DESIGN, cube, "time", **OMIT).coef).all()
    for ridge in ({"slope": 3}, xr.DataArray([3, 0], {"term": ["slope", "level"]})):
        xr.testing.assert_identical(hx.fit(DESIGN, cube, "time", ridge=ridge, **OMIT), expected)


def test_a_stacked_index_survives(cube):
    stacked = hx.fit(DESIGN, cube.stack(pixel=("y", "x")), "time", **OMIT)
    xr.testing.assert_allclose(
        stacked.coef.unstack().transpose(..., "term"), hx.fit(DESIGN, cube, "time", **OMIT).coef
    )


@pytest.mark.parametrize("chunks", [{"y": 3}, {"time": 10, "x": 2}])
def test_chunked_input_stays_lazy(cube, chunks):
    lazy = pytest.importorskip("support.lazy")
    weights = 1 + cube.time
    expected = hx.fit(DESIGN, cube, "time", weights=weights, cov=True, **OMIT)
    for y, w in [(cube.chunk(chunks), weights), (cube, weights.chunk(5))]:
        with lazy.computing_nothing():
            result = hx.fit(DESIGN, y, "time", weights=w, cov=True, **OMIT)
        assert all(field.chunks for field in result.values())
        result, fields = result.compute(), fields_of(expected)
        assert list(result) == list(expected)
        xr.testing.assert_allclose(result[fields], expected[fields], rtol=1e-9)
        predictions = (hx.predict(each, DESIGN, stderr=True) for each in (result, expected))
        np.testing.assert_allclose(*predictions, rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda y: {"y": y.values}, TypeError, "DataArray"),
        (lambda y: {"y": y.astype(str).to_dataset(name="v")}, ValueError, "no numeric variable"),
        (lambda y: {"dim": "month"}, ValueError, "dimensions.*'month'"),
        (lambda y: {"dim": "area"}, ValueError, "one dimension"),
        (lambda y: {"axis": 0}, TypeError, "dim names the rows"),
        (lambda y: {"a": DESIGN[1:]}, ValueError, "length 23 along 'time'"),
        (lambda y: {"a": DESIGN.assign_coords(time=T + 1)}, ValueError, "do not match"),
        (lambda y: {"a": DESIGN.assign_coords(time=T // 1)}, ValueError, "repeat"),
        (lambda y: {"a": pd.DataFrame(DESIGN.values)}, ValueError, "do not match.*to_numpy"),
        (lambda y: {"a": DESIGN[:, 0]}, ValueError, "exactly one"),
        (lambda y: {"a": T}, ValueError, r"shape \(m, n\)"),
        (lambda y: {"weights": y.values}, ValueError, "no dimension names"),
        (lambda y: {"weights": DESIGN}, ValueError, "cannot vary along 'term'"),
        (lambda y: {"ridge": {"slop": 1}}, ValueError, "slop"),
        (lambda y: {"y": y.rename(band="rss")}, ValueError, "rss.*rename"),
        (lambda y: {"y": y.rename(band="term")}, ValueError, "term.*rename"),
    ],
)
def test_refusals(cube, change, error, message):
    with pytest.raises(error, match=message):
        hx.fit(**{"a": DESIGN, "y": cube, "dim": "time", **change(cube)})


def test_without_xarray_the_error_names_the_extra():
    code = "import sys; sys.modules['xarray'] = None\ntry: import householder.xarray\n"
    assert "'xarray' extra" in run_python(code + "except ImportError as e: print(e)").stdout
