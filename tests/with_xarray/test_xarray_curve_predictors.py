"""Curves over several dimensions, other coordinates and dates, in memory and chunked."""

import contextlib

import numpy as np
import pytest
from support.remedies import remedied

import householder as hh

xr = pytest.importorskip("xarray")
hx = pytest.importorskip("householder.xarray")

LAT, LON = np.linspace(3, -3, 6), np.linspace(-3, 3, 6)  # a square hides a swap from the shapes
DATES = np.datetime64("2020-01-01", "ns") + np.timedelta64(10, "D") * np.arange(5)
P0 = [30, 0.3, -0.3]
OMIT = {"nan_policy": "omit"}


def spot(position, height, east, north):
    lon, lat = position
    return 2 + height * np.exp(-((lon - east) ** 2) / 4 - (lat - north) ** 2 / 2)


def growth(x, level, rate):
    t, shift = x
    return level * np.exp(rate * t) + shift


@pytest.fixture
def cube(rng):
    """Counts, with land under a mask and latitudes that fall, as in a netCDF file."""
    heights = rng.uniform(40, 60, (5, 1, 1))
    counts = rng.poisson(spot((LON, LAT[:, None]), heights, 0.8, -0.5))
    cube = xr.DataArray(counts, {"time": DATES, "lat": LAT, "lon": LON})
    return cube.where((cube.lat < 2) | (cube.lon > -1))


@pytest.fixture(params=["in memory", "chunked"])
def store(request):
    """Chunks an array along every dimension, or leaves it as it is."""
    if request.param == "in memory":
        return lambda array: array
    pytest.importorskip("dask.array")
    return lambda array: array.chunk(dict.fromkeys(array.dims, 4))


def fit(f, y, *arguments, **options):
    """`hx.fit_curve`, which must compute nothing and give a lazy result if y is chunked."""
    lazy = y.chunks is not None
    with (
        pytest.importorskip("support.lazy").computing_nothing()
        if lazy
        else contextlib.nullcontext()
    ):
        result = hx.fit_curve(f, y, *arguments, **options)
    assert (result.coef.chunks is not None) == lazy
    return result.compute()


def flat(array, like):
    return array.broadcast_like(like).transpose(*like.dims).values.reshape(len(like), -1)


def in_memory(cube, lon, lat, **options):
    x = tuple(flat(each, cube) for each in (lon, lat))
    return hh.fit_curve(spot, x, flat(cube, cube), P0, **OMIT, **options)


@pytest.mark.parametrize("order", [("time", "lat", "lon"), ("lon", "time", "lat")])
@pytest.mark.parametrize("loss", [None, "poisson", "huber"])
def test_images(cube, store, order, loss):
    options = {"loss": loss, "residuals": True, "leverage": True, "stderr": True}
    weights = 2 + cube.lat / 3
    y = store(cube.transpose(*order))
    result = fit(spot, y, ["lon", "lat"], P0, weights=weights[::-1], **OMIT, **options)
    expected = in_memory(cube, cube.lon, cube.lat, weights=flat(weights, cube), **options)
    assert result.coef.dims == ("time", "param")
    for name in ("coef", "rss", "nobs", "stderr", "pvalues"):
        np.testing.assert_allclose(result[name], getattr(expected, name), rtol=1e-4, atol=1e-9)
    for name in ("residuals", "leverage", *["robust_weights"] * (loss == "huber")):
        assert result[name].dims == order
        xr.testing.assert_identical(result[name].coords.to_dataset(), y.coords.to_dataset())
        np.testing.assert_allclose(flat(result[name], cube), getattr(expected, name), atol=1e-3)


def test_images_agree_with_curvefit(cube):
    p0 = dict(zip(["height", "east", "north"], P0, strict=True))
    theirs = cube.curvefit(["lon", "lat"], spot, p0=p0)
    for dim in (["lon", "lat"], ("lon", "lat")):
        ours = hx.fit_curve(spot, cube, dim, p0, cov=True, **OMIT)
        xr.testing.assert_allclose(ours.coef, theirs.curvefit_coefficients, rtol=1e-4)
        np.testing.assert_allclose(ours["cov"], theirs.curvefit_covariance, rtol=1e-3, atol=1e-6)
        assert set(ours.coords) == {"time", "param", "param_other"}


def test_a_curvilinear_grid(cube, store):
    east, north = cube.lon + cube.lat / 10, cube.lat - cube.lon / 10
    y, expected = store(cube.assign_coords(e=east, n=north)), in_memory(cube, east, north)
    for dim, x in [
        (["e", "n"], None),
        (["lat", "lon"], ("e", "n")),
        (["lat", "lon"], [store(east[::-1, ::-1]), store(north).T]),
    ]:
        np.testing.assert_allclose(fit(spot, y, dim, P0, x=x, **OMIT).coef, expected.coef, 1e-5)


def test_each_image_has_its_own_grid(cube, store):
    lon = cube.lon + cube.time.dt.day / 50
    result = fit(spot, store(cube), ["lat", "lon"], P0, x=(store(lon[:, ::-1]), "lat"), **OMIT)
    np.testing.assert_allclose(result.coef, in_memory(cube, lon, cube.lat).coef, rtol=1e-5)


def test_coordinates_along_one_dimension_and_a_single_image(cube, store):
    expected = in_memory(cube, cube.lon, cube.lat).coef
    stations = store(cube.stack(station=["lat", "lon"]))
    result = fit(spot, stations, ["lon", "lat"], P0, weights=np.ones(36), **OMIT)
    np.testing.assert_allclose(result.coef, expected, rtol=1e-5)
    result = fit(spot, store(cube[2]), ["lon", "lat"], P0, weights=2, **OMIT)
    np.testing.assert_allclose(result.coef, expected[2], rtol=1e-5)


def test_a_file_with_fill_values(cube, tmp_path):
    pytest.importorskip("netCDF4")
    pytest.importorskip("dask.array")
    encoding = {"counts": {"dtype": "int16", "_FillValue": -1}}
    cube.to_dataset(name="counts").to_netcdf(tmp_path / "in.nc", encoding=encoding)
    with xr.open_dataset(tmp_path / "in.nc", chunks={"time": 2}) as data:
        result = fit(spot, data.counts, ["lon", "lat"], P0, loss="poisson", residuals=True, **OMIT)
    result.to_netcdf(tmp_path / "out.nc")
    saved = xr.load_dataset(tmp_path / "out.nc")
    expected = in_memory(cube, cube.lon, cube.lat, loss="poisson")
    np.testing.assert_allclose(saved.coef, expected.coef, rtol=1e-5)
    xr.testing.assert_equal(saved.residuals.isnull(), cube.isnull())


@pytest.fixture
def series(cube):
    """Exact values of `growth` in days, shifted by the latitude."""
    days = (cube.time - cube.time[0]) / np.timedelta64(1, "D")
    return growth((days, cube.lat), 2, 0.03)


def assert_growth(result):
    np.testing.assert_allclose(result.coef, np.broadcast_to([2, 0.03], result.coef.shape), 1e-6)


def test_a_constant_of_each_system_beside_dates(series, store):
    dated = {"unit": "day", "center": "2020-01-01"}
    for shift in ("lat", store(series.lat[::-1].reset_coords(drop=True).rename("shift"))):
        result = fit(growth, store(series), "time", [1, 0], x=("time", shift), **dated)
        assert_growth(result)
        assert result.attrs == dated
    assert_growth(fit(growth, store(series[:, 1]), "time", [1, 0], x=("time", "lat"), **dated))


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_dates_among_the_dimensions(series, store, calendar):
    pytest.importorskip("cftime")
    y = store(series.convert_calendar(calendar))
    assert_growth(fit(growth, y, ["time", "lat"], [1, 0], unit="day", center=y.time[0]))
    with pytest.raises(TypeError, match="needs the unit"):
        hx.fit_curve(growth, y, ["time", "lat"], [1, 0])


def test_center_belongs_to_the_dates_or_else_to_the_durations(series, store):
    lead = (series.lat * 24).round(6) * np.timedelta64(3600, "s").astype("m8[ns]")
    y, x = store(series), (store(series.time + 0 * lead), store(lead))
    assert_growth(fit(growth, y, "time", [1, 0], x=x, unit="day", center=DATES[0]))
    x = (store(series.time - DATES[0] + np.timedelta64(5, "D")), "lat")
    assert_growth(fit(growth, y, "time", [1, 0], x=x, unit="day", center="5 days"))


def test_a_list_of_one_dimension_gives_a_tuple_of_one(series):
    y, dated = series - series.lat, {"unit": "day", "center": DATES[0]}
    assert_growth(hx.fit_curve(lambda x, a, b: growth((*x, 0), a, b), y, ["time"], [1, 0], **dated))


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        ([], {}, "at least one dimension"),
        (["lon", "lon"], {}, "none twice"),
        (["lon", "depth"], {}, "each of dim must be.*not 'depth'"),
        (["lon", "level"], {}, "each of dim must be.*not 'level'"),
        ({"lon", "lat"}, {}, "dim must be one of"),
        (["lon", "lat"], {"x": ()}, "x is empty"),
        (["lon", "lat"], {"x": ("lon", "depth")}, "x must be one of y's coordinates"),
        (["lon", "lat"], {"x": ("lon", xr.DataArray(LAT, {"lat": LAT + 1}))}, "do not match"),
        (["lon", "lat"], {"x": ("lon", xr.DataArray(LAT[1:], dims="lat"))}, "length 5 along"),
        (["lon", "lat"], {"unit": "day"}, "x has none"),
        (["lon", "lat"], {"center": 1}, "x has none"),
        (["lon", "lat"], {"weights": np.ones(6)}, "no dimension names"),
        (["lon", "lat"], {"bounds": (xr.DataArray(LAT, dims="lat"), 99)}, "cannot vary along"),
    ],
)
def test_what_does_not_fit_is_refused(cube, dim, options, message):
    with pytest.raises(ValueError, match=message):
        hx.fit_curve(spot, cube.assign_coords(level=1), dim, P0, **options)


def test_the_remedies_for_arrays_without_the_names_of_y(cube, series):
    def weighted(weights):
        return hx.fit_curve(spot, cube, ["lon", "lat"], P0, weights=weights, **OMIT)

    def along(x):
        y = series - series.lat
        return hx.fit_curve(lambda t, a, b: growth((t, 0), a, b), y, "time", [1, 0], x=x)

    weights = 2 + cube.lon / 3 + 0 * cube.lat
    named = remedied(lambda w, _: weighted(w), ValueError, weights=weights.values, xr=xr)
    xr.testing.assert_identical(weighted(named), weighted(weights))
    assert_growth(along(remedied(along, ValueError, x=xr.DataArray(10.0 * np.arange(5)))))
