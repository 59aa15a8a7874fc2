"""A Dataset as y: each variable gets the fit that it would get alone."""

import numpy as np
import pytest

import householder as hh

xr = pytest.importorskip("xarray")
hx = pytest.importorskip("householder.xarray")

M = 24
STEP = xr.DataArray(np.arange(M) / M, dims="time")
DESIGN = xr.Dataset({"level": 1, "slope": STEP})
OMIT = {"nan_policy": "omit"}


def line(t, level, slope):
    return level + slope * t


CALLS = {
    "fit": lambda y, **more: hx.fit(DESIGN, y, "time", stderr=True, cov=True, **OMIT, **more),
    "fit_poly": lambda y, **more: hx.fit_poly(y, "time", 1, unit="year", r2=True, **OMIT, **more),
    "fit_robust": lambda y, **more: hx.fit_robust(DESIGN, y, "time", **OMIT, **more),
    "fit_bounded": lambda y, **more: hx.fit_bounded(DESIGN, y, "time", **OMIT, **more),
    "fit_curve": lambda y, **more: hx.fit_curve(line, y, "time", [1, 1], x=STEP, **OMIT, **more),
}


def model_output(calendar="noleap"):
    """As climate models write it: float32 with a fill value, bounds, a mask and a scalar height."""
    rng = np.random.default_rng(0)
    edges = xr.date_range("1850", periods=M + 1, freq="MS", calendar=calendar).to_numpy()
    tas = 288 + STEP.values[:, None, None] + rng.normal(0, 0.1, (M, 3, 2))
    tas[rng.random(tas.shape) < 0.1] = np.nan
    data = xr.Dataset(
        {
            "time_bnds": (("time", "bnds"), np.stack([edges[:-1], edges[1:]], 1)),
            "lat_bnds": (("lat", "bnds"), np.ones((3, 2))),
            "tas": (("time", "lat", "lon"), tas.astype("f4")),
            "wet_days": (("lon", "time"), rng.integers(30, size=(2, M))),
            "co2": ("time", 280 + rng.random(M)),
            "land": (("lat", "lon"), np.ones((3, 2))),
            "source": ("time", ["run"] * M),
            "crs": 0,
        },
        {"time": edges[:-1], "lat": [10, 30, 20], "lon": [0, 5], "height": 2.0},
    )
    data.time.attrs["bounds"], data.lat.attrs["bounds"] = "time_bnds", "lat_bnds"
    data.time.encoding["units"] = "days since 1850-01-01"
    data.tas.encoding["_FillValue"] = 1e20
    return data


def assert_as_alone(call, data, names=("tas", "wet_days", "co2"), **options):
    result, expected = call(data, **options).compute(scheduler="sync"), []
    for name in names:
        alone = call(data[name], **options).compute(scheduler="sync")
        expected += [f"{name}_{field}" for field in alone]
        assert result.attrs == alone.attrs
        for field, values in alone.items():
            found = result[f"{name}_{field}"]
            xr.testing.assert_identical(found.rename(field), values.reindex_like(found))
    assert list(result) == expected
    return result


@pytest.mark.parametrize("chunks", [None, {"lat": 2, "time": 10}], ids=["memory", "chunks"])
@pytest.mark.parametrize("function", CALLS)
def test_a_file_as_it_is_opened(function, chunks, tmp_path):
    pytest.importorskip("netCDF4"), pytest.importorskip("dask")
    model_output().to_netcdf(tmp_path / "in.nc")
    with xr.open_dataset(tmp_path / "in.nc", chunks=chunks) as data:
        assert (CALLS[function](data).tas_coef.chunks is None) == (chunks is None)
        result = assert_as_alone(CALLS[function], data, residuals=True)
    result.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc"), result)


@pytest.mark.parametrize("decoding", [{"decode_times": False}, {"decode_coords": "all"}])
@pytest.mark.parametrize("attribute", ["bounds", "climatology"])
def test_bounds_are_known_by_their_attribute(decoding, attribute):
    pytest.importorskip("cftime")
    data = model_output().rename(time_bnds="edges")
    data["edges"] = data.edges.copy(data=np.ones((M, 2)))
    data["time"] = "time", np.arange(M), {attribute: "edges", "units": "days since 1850-01-01"}
    assert_as_alone(CALLS["fit"], xr.decode_cf(data, **decoding))


def test_arguments_align_with_dimensions_that_a_variable_lacks():
    data = model_output("standard")
    backwards = data.lat[::-1]
    weights = 1 + STEP * backwards
    assert assert_as_alone(CALLS["fit"], data, weights=weights).co2_rss.dims == ("lat",)
    result = hx.fit(DESIGN.assign(slope=STEP * backwards), data, "time")
    slopes = result.co2_coef.sel(param="slope") * data.lat
    np.testing.assert_allclose(slopes, hh.fit_poly(STEP, data.co2, 1).coef[1])
    with pytest.raises(ValueError, match="do not match"):
        CALLS["fit"](data, weights=weights.assign_coords(lat=[1, 2, 3]))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_cube_as_x(lazy):
    data = model_output("standard")
    data = data.assign_coords(warmth=data.tas.astype(float)).assign(rain=3 * data.tas.astype(float))
    if lazy:
        pytest.importorskip("dask")
        data = data.chunk(lat=2, time=10)
    for x in ("warmth", data.tas.isel(lat=[2, 0, 1]).transpose("lon", "time", "lat")):
        result = hx.fit_poly(data, "time", 1, x=x, center=288, **OMIT)
        np.testing.assert_allclose(result.rain_coef, np.broadcast_to([864, 3], (3, 2, 2)))
        assert set(result.co2_coef.dims) == {"lat", "lon", "degree"}


def test_an_image_fit_takes_the_variables_with_all_its_dimensions():
    def plane(y):
        return hx.fit_curve(lambda x, p, q: p + q * x[0] * x[1], y, ["lat", "lon"], [1, 1], **OMIT)

    assert_as_alone(plane, model_output("standard"), ["tas", "land"])


def test_warnings_and_errors_name_their_variables():
    data = model_output("standard")
    data["tas"], data["co2"] = (data[name].where(STEP == 0) for name in ("tas", "co2"))
    with pytest.warns(np.exceptions.RankWarning) as caught:
        CALLS["fit_poly"](data.assign(copy=data.co2))
    subjects = [str(each.message).partition("]")[0] for each in caught]
    assert subjects == ["in the fit of ['tas'", "in the fit of ['co2', 'copy'"]
    assert {each.filename for each in caught} == {__file__}
    with pytest.raises(ValueError) as error:
        hx.fit(DESIGN, data[["wet_days", "co2"]], "time", nan_policy="raise")
    assert "y['co2']" in error.value.__notes__[0]


def test_refusals():
    data = model_output("standard")
    with pytest.raises(ValueError, match=r"no numeric variable along \['time'\]"):
        CALLS["fit"](data[["time_bnds", "land", "source"]])
    with pytest.raises(ValueError, match="same as text"):
        CALLS["fit"](xr.Dataset({1: data.co2, "1": data.co2}))
    with pytest.raises(ValueError, match=r"\['co2_rss'\], which y has too"):
        CALLS["fit"](data.assign_coords(co2_rss=1))
    with pytest.raises(TypeError, match="weights is a Dataset"):
        CALLS["fit"](data, weights=data)
