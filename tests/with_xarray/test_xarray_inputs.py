"""Masks, nullable types, every kind of index and of date, and results that can be saved."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds
from support.remedies import remedied

import householder as hh

xr = pytest.importorskip("xarray")
hx = pytest.importorskip("householder.xarray")

T = np.arange(6.0)
DESIGN = np.stack([T**0, T], axis=1)
LINE = xr.DataArray(1 + 2 * T, {"t": T})
SITES = xr.DataArray([[1], [2], [3]] * (1 + 2 * T), {"t": T}, ("site", "t"))
OMIT = {"nan_policy": "omit"}


def line(t, c, slope):
    return c + slope * t


def assert_line(result, expected=(1, 2)):
    coef = result.coef.values
    np.testing.assert_allclose(coef, np.broadcast_to(expected, coef.shape), atol=1e-7)


def hiding(values, where, dtype=float):
    """Lazy, with 99 under the mask of one chunk, and a meta that shows none."""

    def hide(chunk):
        return np.ma.masked_equal(chunk, 99) if 99 in chunk else chunk

    array = values.where(values.t != where, 99).astype(dtype).chunk(t=2)
    return array.copy(data=array.data.map_blocks(hide, meta=np.empty(0, dtype)))


@pytest.mark.parametrize("dtype", [float, np.float32, np.int16])
def test_masked_chunks_stay_gaps_however_they_are_rearranged(dtype):
    pytest.importorskip("dask.array")
    y, two = hiding(LINE, 3, dtype), xr.DataArray([1.0, 2], dims="scheme")
    t, weights = hiding(LINE.t, 3, dtype), hiding(LINE * 0 + 1, 3, dtype)
    spoilt, shuffle = LINE.where(LINE.t != 3, -50), [0, 3, 5, 2, 1, 4]
    for result in [
        hx.fit(DESIGN, y, "t", weights=two, **OMIT),
        hx.fit_poly(y, "t", 1, ridge=0 * two, **OMIT),
        hx.fit_robust(DESIGN, y, "t", scale=two, **OMIT),
        hx.fit_curve(line, y, "t", [two, 1], **OMIT),
        hx.fit(
            xr.Dataset({"one": SITES[:, 0].drop_vars("t") ** 0, "slope": t}),
            spoilt + 0 * SITES,
            "t",
            **OMIT,
        ),
        hx.fit(
            DESIGN,
            spoilt[shuffle].assign_coords(t=shuffle).sortby("t"),
            "t",
            weights=weights,
            **OMIT,
        ),
        hx.fit(
            xr.DataArray(DESIGN, {"t": T}, ("t", "p")),
            spoilt[shuffle],
            "t",
            weights=weights,
            **OMIT,
        ),
        hx.fit_poly(spoilt, "t", 1, x=t, **OMIT),
    ]:
        assert_line(result)
        assert (result.nobs == 5).all()


def test_nullable_columns():
    frame = pd.DataFrame({"one": [True] * 5 + [None], "t": [0, 1, None, 3, 4, 5], "y": 1 + 2 * T})
    frame = frame.astype({"one": "boolean", "t": "Int64", "y": "Float32"}).rename_axis("row")
    frame.loc[[2, 5], "y"] = 99
    frame.loc[0, "y"] = None
    data = frame.to_xarray()
    for result in [
        hx.fit(data[["one", "t"]], data.y, "row", **OMIT),
        hx.fit(frame[["one", "t"]][::-1], data.y, "row", weights=data.one, **OMIT),
        hx.fit_poly(data.y.assign_coords(t=data.t), "t", 1, weights=frame.one, **OMIT),
        hx.fit_curve(line, data.y, "row", [1, 1], x=data.t, weights=data.one, **OMIT),
    ]:
        np.testing.assert_allclose(result.coef, [1, 2], rtol=1e-5)
        assert result.nobs == 3


def with_points(array):
    if not hasattr(xr.indexes, "NDPointIndex"):
        pytest.skip("this xarray has no index of points")
    return array.set_xindex(["lat", "lon"], xr.indexes.NDPointIndex)


@pytest.mark.parametrize(
    "index",
    [lambda a: a.set_xindex("name"), lambda a: a.set_xindex(["lat", "lon"]), with_points],
    ids=["one", "nested", "points"],
)
def test_any_index_aligns(index):
    coords = {"name": list("pqr"), "lat": [1.0, 1, 2], "lon": [5.0, 6, 5]}
    plain = SITES.assign_coords({name: ("site", values) for name, values in coords.items()})
    y, total = index(plain), plain.sum("t") / 12
    moved = index(total[[2, 0, 1]])
    for given, other in [(y, moved), (plain, moved), (y, total[[2, 0, 1]])]:
        result = hx.fit_bounded(DESIGN, given, "t", total=other, upper=[other, 9])
        assert_line(result, [[1, 2], [2, 4], [3, 6]])
        assert result.xindexes.keys() - {"param"} == given.xindexes.keys() - {"t"}
    mean = hx.fit(np.ones((3, 1)), y.isel(t=0), "site", weights=moved)
    assert_line(mean, [14 / 6])
    strangers = index(total.assign_coords(name=("site", list("pqz")), lat=total.lat + 1))
    with pytest.raises(ValueError, match="do not match"):
        hx.fit_bounded(DESIGN, y, "t", total=strangers)
    assert_line(
        hx.fit_bounded(DESIGN, y, "t", total=strangers.drop_vars(strangers.coords)),
        [[1, 2], [2, 4], [3, 6]],
    )


def test_indexes_of_rows_and_columns_under_other_names():
    y = LINE.drop_vars("t").assign_coords(day=("t", list("abcdef"))).set_xindex("day")
    assert_line(hx.fit(pd.DataFrame(DESIGN, list("abcdef"))[::-1], y, "t"))
    a = xr.DataArray(DESIGN, {"term": ("p", ["c", "slope"])}, ("t", "p")).set_xindex("term")
    for upper in ({"slope": 0}, a[0].copy(data=[np.inf, 0])[::-1]):
        assert_line(hx.fit_bounded(a, y, "t", upper=upper), [6, 0])
    both = LINE.assign_coords(day=("t", list("abcdef"))).set_xindex("day")
    with pytest.raises(ValueError, match="no one order"):
        hx.fit(DESIGN, both, "t", weights=both.assign_coords(t=T[::-1]))


def test_stacked_levels_pair_by_name():
    total = xr.DataArray([[3.0, 6], [9, 12]], {"j": [0, 1], "i": [0, 1]})
    y = (LINE * total / 3).stack(pixel=("j", "i"))
    result = hx.fit_bounded(DESIGN, y, "t", total=total.stack(pixel=("i", "j")))
    assert_line(result, [[1, 2], [2, 4], [3, 6], [4, 8]])


def test_an_index_over_a_grid():
    grid = xr.DataArray([[0.0, 1], [2, 3]], dims=("j", "i"))
    y = with_points((LINE + 0 * grid).assign_coords(lat=grid, lon=-grid))
    result = hx.fit_poly(y, "t", 1, weights=y)
    assert_line(result)
    assert {"lat", "lon"} <= set(result.xindexes)
    with pytest.raises(ValueError, match="do not match"):
        hx.fit_poly(y, "t", 1, weights=y[:, ::-1])


def test_the_columns_of_a_table_align_with_what_names_them():
    table = pytest.importorskip("polars").DataFrame({"c": T**0, "slope": T})
    for upper in (pd.Series({"slope": 0, "c": 9}), {"slope": 0}, {1: 0}, [9, 0]):
        assert_line(hx.fit_bounded(table, LINE, "t", upper=upper), [6, 0])


def test_bounds_that_broadcast():
    for bounds in (Bounds(0, 5), Bounds(0, [5, 5]), np.array([[0, 0], [5, 5]]), ([0], [5])):
        assert_line(hx.fit_curve(line, LINE, "t", [3, 3], bounds=bounds))
    assert_line(hx.fit_bounded(DESIGN, LINE, "t", [0], [5], ridge=[0], weights=[2]))


@pytest.mark.parametrize("gap", [None, np.nan, pd.NaT])
@pytest.mark.parametrize(
    ("calendar", "year_zero"),
    [("noleap", True), ("julian", False), ("proleptic_gregorian", False), ("360_day", True)],
)
def test_calendar_dates_with_gaps_and_any_center(calendar, year_zero, gap):
    cftime = pytest.importorskip("cftime")
    kind = {"calendar": calendar, "has_year_zero": year_zero}
    dates = [gap, *(cftime.datetime(1850, 1, day, **kind) for day in (2, 3, 4)), gap]
    y = xr.DataArray([99.0, 3, 5, 7, 99], {"time": np.array(dates, object)})
    for center, level in [
        ("1850", 1),
        ("18500103", 5),
        ("1850-01-03T09:00+09:00", 5),
        ("1850-01-02 12:00:00Z", 4),
        (np.datetime64("1850-01-03", "ns"), 5),
        (pd.Timestamp("1850-01-02 19:00:00.000000001-05:00"), 5),
        (datetime.date(1850, 1, 3), 5),
        (cftime.datetime(1850, 1, 3, calendar=calendar), 5),
        (y.time[2], 5),
    ]:
        assert_line(hx.fit_poly(y, "time", 1, unit="day", center=center, **OMIT), [level, 2])
    assert_line(hx.fit_curve(line, y, "time", [1, 1], unit="day", center="1850", **OMIT))
    np.testing.assert_allclose(hx.fit_poly(y, "time", 1, unit="day", **OMIT).coef[1], 2)

    def fit(center):
        return hx.fit_poly(y, "time", 1, unit="day", center=center, **OMIT)

    assert_line(fit(remedied(fit, center=cftime.datetime(1850, 1, 1, calendar="all_leap"))))
    with pytest.raises(ValueError, match="center must be a date"):
        fit("soon")


def test_a_center_that_only_its_calendar_has():
    pytest.importorskip("cftime")
    y = LINE.assign_coords(t=xr.date_range("0850-02-28", periods=6, calendar="360_day"))
    assert_line(hx.fit_poly(y, "t", 1, unit="day", center="0850-02-30"), [5, 2])


@pytest.mark.parametrize(
    ("times", "center"),
    [
        (pd.date_range("2020", periods=6), "2020-01-01T09:00+09:00"),
        (pd.date_range("2020", periods=6, tz="Asia/Tokyo"), "2019-12-31T15:00Z"),
        (pd.date_range("2020", periods=6, tz="Asia/Tokyo"), "2020-01-01 00:00+09:00"),
        (pd.date_range("2020", periods=6, tz="Asia/Tokyo"), "2020"),
        (np.datetime64("1500-01-01", "s") + np.arange(6).astype("m8[D]"), "1500-01-01"),
        (np.datetime64("0850-01-01", "s") + np.arange(6).astype("m8[D]"), "0850-01-01"),
        (pd.date_range("2020", periods=6, tz="Asia/Tokyo").astype(object), "2020"),
        (pd.period_range("2020-01-01", periods=6, freq="D"), "2020-01-01"),
        (pd.timedelta_range("12h", periods=6), "12h"),
    ],
)
def test_center_as_text(times, center):
    result = hx.fit_poly(LINE.assign_coords(t=times), "t", 1, unit="day", center=center)
    assert_line(result)
    assert result.attrs["center"] == center


@pytest.mark.parametrize("chunks", [None, {"site": 1, "t": 4}])
def test_each_series_may_have_its_own_x(chunks):
    x = SITES.T - 1
    days = np.datetime64("2020-01-01", "s") + x.astype("m8[D]")
    if chunks:
        pytest.importorskip("dask.array")
        x, days = x.chunk(chunks), days.chunk(chunks)
    dated = {"unit": "day", "center": "2020"}
    for result in [
        hx.fit_poly(SITES, "t", 1, x=x[::-1]),
        hx.fit_poly(SITES.assign_coords(depth=x), "t", 1, x="depth"),
        hx.fit_poly(SITES, "t", 1, x=days, **dated),
        hx.fit_curve(line, SITES, "t", [3, 3], x=days, **dated),
        hx.fit_curve(lambda x, *p: line(x[0] + 0 * x[1], *p), SITES, "t", [3, 3], x=(x, "t")),
    ]:
        assert_line(result, [1, 1])
        assert (result.coef.chunks is None) == (chunks is None)
    with pytest.raises(TypeError, match="needs the unit"):
        hx.fit_poly(SITES, "t", 1, x=days)


CATEGORIES = pd.Series(list("bacbac"), dtype="category")
DUMMIES = {
    "text": pd.get_dummies(CATEGORIES),
    "numbers": pd.get_dummies(pd.Series([2, 1, 3] * 2, dtype="category")),
    "nullable": pd.get_dummies(pd.Series([2, 1, 3] * 2, dtype="Int64")),
    "dates": pd.get_dummies(pd.Categorical(pd.to_datetime(["2001", "2000", "2002"] * 2))),
    "periods": pd.get_dummies(pd.PeriodIndex(["2001", "2000", "2002"] * 2, freq="Y")),
    "intervals": pd.get_dummies(pd.cut([2, 1, 3] * 2, 3)),
    "mixed": pd.get_dummies([2, 1, 3] * 2).rename(columns={3: "rest"}),
}


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed", "ignore:.*Zarr (V3|format 3)")
@pytest.mark.parametrize("engine", ["netCDF4", "zarr"])
@pytest.mark.parametrize("kind", DUMMIES)
def test_a_result_of_dummies_is_saved(tmp_path, engine, kind):
    pytest.importorskip(engine)
    frame, y = DUMMIES[kind], LINE.drop_vars("t")
    labelled = xr.DataArray(frame, dims=("t", "param")).assign_coords(
        kind=("param", CATEGORIES.array[:3])
    )
    for i, a in enumerate([frame, labelled]):
        result = hx.fit(a, y, "t", cov=True)
        assert list(result.param.to_index()) == list(frame.columns)
        (result.to_zarr if engine == "zarr" else result.to_netcdf)(tmp_path / str(i))
        with xr.open_dataset(tmp_path / str(i), engine=engine.lower()) as stored:
            assert_line(stored, [6, 4, 8])
            for dim in ("param", "param_other"):
                assert list(map(str, stored[dim].to_index())) == list(map(str, frame.columns))


def test_a_result_has_one_chunking():
    dask = pytest.importorskip("dask")
    cube = xr.DataArray(np.ones((6, 8, 8)), dims=("t", "j", "i"))
    cube = cube.assign_coords(area=cube[0], quality=cube[:, 0, 0], flag=cube).chunk(t=1)
    with dask.config.set({"array.chunk-size": 512}):
        result = hx.fit_poly(cube, "t", 1, residuals=True, cov=True)
    assert result.chunks["t"] == (6,) and len(result.chunks["j"]) > 1
    assert all(result[name].chunks for name in ("area", "quality", "flag"))
    assert_line(result, [1, 0])


@pytest.mark.parametrize("library", ["astropy.units", "pint"])
def test_quantities(library):
    u = pytest.importorskip(library)
    u = u.UnitRegistry() if library == "pint" else u
    y = LINE.copy(data=LINE.values * u.m)
    assert_line(hx.fit(DESIGN * u.s, y, "t", weights=y, ridge=np.zeros(2) * u.s))
    for call in [
        lambda: hx.fit_bounded(DESIGN, y, "t", upper={1: 5 * u.cm}),
        lambda: hx.fit_bounded(DESIGN, y, "t", upper=y.isel(t=2, drop=True)),
        lambda: hx.fit_bounded(DESIGN, y, "t", total=3 * u.cm),
        lambda: hx.fit_robust(DESIGN, y, "t", scale=y.isel(t=2, drop=True)),
        lambda: hx.fit_poly(y, "t", 1, center=0 * u.s),
        lambda: hx.fit_curve(line, y, "t", [1 * u.m, 1], center=0),
        lambda: hx.fit_curve(line, y, "t", [1, 1], bounds=(0, np.full(2, 9) * u.m)),
    ]:
        with pytest.warns(UserWarning, match="not converted") as caught:
            assert_line(call())
        assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(TypeError, match="unlike units"):
        hx.fit_bounded(DESIGN, y, "t", upper=[1 * u.m, 300 * u.cm])


@pytest.mark.parametrize("chunked", [False, True])
def test_too_few_points(chunked):
    y = SITES.where((SITES.t == 1) | (SITES.site > 0))
    if chunked:
        pytest.importorskip("dask.array")
        y = y.chunk(site=1)
    with pytest.warns(np.exceptions.RankWarning) as caught:
        hx.fit_poly(y, "t", 1, **OMIT).compute()
    assert len(caught) == 1
    expected = hh.fit_poly(T, y.values, 1, undetermined="nan", **OMIT).coef
    assert np.isnan(expected[0]).all()
    for result in (
        hx.fit_poly(y, "t", 1, undetermined="nan", **OMIT),
        hx.fit(DESIGN, y, "t", undetermined="nan", **OMIT),
    ):
        np.testing.assert_allclose(result.coef, expected)
