"""Dates, statistics and the iterative fits on DataArrays, and storing what they return."""

import numpy as np
import pytest
from scipy.stats import linregress

import householder as hh

xr = pytest.importorskip("xarray")
hx = pytest.importorskip("householder.xarray")

DATES = xr.date_range("2001", periods=36, freq="MS")
YEARS = ((DATES - DATES[0]) / np.timedelta64(8766, "h")).to_numpy()
DESIGN = xr.DataArray(np.vander(YEARS, 2), {"time": DATES, "term": ["slope", "level"]})


@pytest.fixture(params=["in memory", "chunked"])
def cube(request, rng):
    values = YEARS[:, None, None] * rng.normal(size=(4, 3)) + rng.normal(size=(36, 4, 3))
    values[rng.random(values.shape) < 0.2] = np.nan
    cube = xr.DataArray(values, {"time": DATES, "y": [1, 2, 3, 4], "x": [5, 6, 7]})
    if request.param == "in memory":
        return cube
    pytest.importorskip("dask.array")
    return cube.chunk(time=20, y=3)


def trend(cube, **more):
    options = {"unit": "year", "center": cube.time[0], "nan_policy": "omit", "stderr": True}
    return hx.fit_poly(cube, "time", 1, **options, **more)


def test_a_trend_in_dates_with_p_values(cube):
    result = trend(cube, r2=True, residuals=True)
    assert all((field.chunks is None) == (cube.chunks is None) for field in result.values())
    assert result.residuals.dims == cube.dims
    assert result.attrs["unit"] == "year" and result.attrs["center"].startswith("2001-01-01")
    series, one = cube.sel(y=4, x=6).values, result.sel(y=4, x=6, degree=1).compute()
    line = linregress(YEARS[np.isfinite(series)], series[np.isfinite(series)])
    found = [one.coef, one.stderr, one.pvalues, one.r2]
    np.testing.assert_allclose(found, [line.slope, line.stderr, line.pvalue, line.rvalue**2])
    np.testing.assert_allclose(one.residuals, series - line.intercept - line.slope * YEARS)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_center_may_be_text_but_x_is_always_the_coordinate(zone):
    y = xr.DataArray(np.arange(9.0), {"time": xr.date_range("2020", periods=9, tz=zone)})
    result = hx.fit_poly(y, "time", 1, unit="day", center="2020-01-03")
    np.testing.assert_allclose(result.coef, [2, 1])
    with pytest.raises(TypeError, match="x is the coordinate"):
        hx.fit_poly(y, "time", 1, x=np.arange(9))


def test_a_scale_may_add_a_dimension(cube):
    options = {"a": DESIGN, "y": cube, "dim": "time", "nan_policy": "omit"}
    both = hx.fit_robust(scale=xr.DataArray([1, 2], {"guess": ["low", "high"]}), **options)
    xr.testing.assert_allclose(both.sel(guess="high", drop=True), hx.fit_robust(scale=2, **options))


@pytest.mark.parametrize(("calendar", "days"), [("noleap", 365), ("360_day", 360)])
def test_dates_count_in_their_own_calendar(calendar, days):
    pytest.importorskip("cftime")
    time = xr.date_range("1980", periods=9, freq="YS", calendar=calendar)
    y, unit = xr.DataArray(np.arange(9.0), {"time": time}), np.timedelta64(days, "D")
    for center, level in [(0, -10), ("1982-01-01", 2), (y.time[3], 3), (time[4], 4)]:
        result = hx.fit_poly(y, "time", 1, unit=unit, center=center)
        np.testing.assert_allclose(result.coef, [level, 1])
    with pytest.raises(TypeError, match="center must be a date"):
        hx.fit_poly(y, "time", 1, unit=unit, center=1982)


# Both warnings are those of the libraries that store: netCDF4's on import, and Zarr's about text.
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed", "ignore:.*Zarr (V3|format 3)")
@pytest.mark.parametrize("engine", ["netCDF4", "zarr"])
def test_results_are_stored_as_they_are(cube, tmp_path, engine):
    pytest.importorskip(engine)
    options = {"nan_policy": "omit", "cov": True, "residuals": True, "max_iter": 500}
    for i, result in enumerate([trend(cube), hx.fit_robust(DESIGN, cube, "time", **options)]):
        path = tmp_path / str(i)
        (result.to_zarr if engine == "zarr" else result.to_netcdf)(path)
        with xr.open_dataset(path, engine=engine.lower()) as stored:
            xr.testing.assert_identical(stored.load(), result.compute())


def test_a_map_plots_as_it_is(cube):
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    trend(cube).coef.sel(degree=1).plot(ax=axes, add_colorbar=False)
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_title()) == ("x", "y", "degree = 1")


def test_robust_with_a_scale_for_each_column(cube):
    scale, options = (
        xr.DataArray([3, 2, 1], {"x": [7, 6, 5]}),
        {"nan_policy": "omit", "stderr": True},
    )
    result = hx.fit_robust(DESIGN, cube, "time", scale=scale, **options)
    expected = hh.fit_robust(DESIGN, cube.values, axis=0, scale=[1, 2, 3], **options)
    for name in ("coef", "scale", "converged", "pvalues"):
        np.testing.assert_allclose(result[name], getattr(expected, name), rtol=1e-7)


def test_bounds_by_label(cube):
    total = cube.y / 10
    result = hx.fit_bounded(DESIGN, cube.fillna(0), "time", {"level": -cube.x / 9}, total=total)
    lower = np.stack([np.zeros(3), -cube.x / 9], axis=1)
    expected = hh.fit_bounded(
        DESIGN, cube.fillna(0).values, lower, axis=0, total=total.values[:, None]
    )
    np.testing.assert_allclose(result.coef, expected.coef, atol=1e-12)


def test_a_curve_in_dates_is_labelled_by_its_arguments(cube):
    def decay(t, height, rate):
        return height * np.exp(-rate * t)

    y = 0 * cube + decay(xr.DataArray(YEARS, dims="time"), cube.y, cube.x / 10)
    options = {"unit": "year", "center": DATES[0], "nan_policy": "omit"}
    for p0 in ([1, 1], {"rate": 1, "height": y.max("time")}, [cube.y[::-1], 1]):
        coef = hx.fit_curve(decay, y, "time", p0, bounds=({"rate": 0}, 9), **options).coef
        assert coef.param.values.tolist() == ["height", "rate"]
        np.testing.assert_allclose(coef, np.stack(xr.broadcast(y.y, y.x / 10), -1), rtol=1e-7)
    with pytest.raises(ValueError, match=r"each of \['height', 'rate'\]"):
        hx.fit_curve(decay, y, "time", {"rate": 1}, **options)
    with pytest.raises((TypeError, ValueError), match="unit"):
        hx.fit_curve(decay, y, "time", [1, 1])


def test_the_parameters_of_a_curve_without_names_are_numbered():
    y = xr.DataArray([1.0, 3, 5], dims="t")
    result = hx.fit_curve(lambda t, *p: p[0] + p[1] * t, y, "t", [3, 3])
    assert result.param.values.tolist() == ["p0", "p1"]
    np.testing.assert_allclose(result.coef, [1, 2])
