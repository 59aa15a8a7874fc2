"""Predictions from labelled results: against the arrays' own, in any container and order."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.remedies import remedied

import householder as hh

xr = pytest.importorskip("xarray")
hx = pytest.importorskip("householder.xarray")

M = 30
YEARS = xr.DataArray(1990.0 + np.arange(M), {"year": 1990.0 + np.arange(M)})
SITES = xr.DataArray([1.0, 3, 2], {"site": ["b", "c", "a"]})
NOISE = np.random.default_rng(0).normal(size=(M, 3))
Y = (288 + (YEARS - 2000) * SITES / 10 + NOISE).where(NOISE < 1.2)
ODD = YEARS % 2
TRAP = xr.Dataset({"level": 1, "odd": ODD, "even": 1 - ODD, "trend": YEARS - 2000})
OMIT = {"nan_policy": "omit"}


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        ours = ours.compute(scheduler="sync").reindex_like(theirs).transpose(*theirs.dims)
        xr.testing.assert_allclose(ours, theirs, rtol=1e-9)


def cubic(y=Y, **options):
    return hx.fit_poly(y, "year", 3, cov=True, **OMIT, **options)


def trapped(y=Y):
    return hx.fit(TRAP, y, "year", cov=True, undetermined="nan", **OMIT)


@pytest.mark.parametrize("cov", [True, "unscaled", "HC1", "HAC"])
def test_against_statsmodels(cov):
    sm = pytest.importorskip("statsmodels.api")
    y, at = 288 + YEARS / 10 + NOISE[:, 0], [1980, 2005.5, 2030]
    options = {"lags": 3} if cov == "HAC" else {}
    values, errors = hx.predict(hx.fit_poly(y, "year", 3, cov=cov, **options), at, stderr=True)
    kinds = {True: {}, "unscaled": {"cov_type": "fixed scale"}, "HC1": {"cov_type": "HC1"}}
    kinds["HAC"] = {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}
    peer = sm.OLS(y.values, np.vander(YEARS - 2005, 4)).fit(**kinds[cov])
    expected = peer.get_prediction(np.vander(np.subtract(at, 2005), 4))
    assert_allclose([values, errors], [expected.predicted_mean, expected.se_mean], rtol=1e-9)
    assert values.year.values.tolist() == at


def test_single_precision_loses_no_digits_to_the_center():
    with pytest.warns(UserWarning, match="center"):
        found = hx.predict(cubic(Y.astype("f4")), YEARS, stderr=True)
    for ours, exact in zip(found, hx.predict(cubic(), YEARS, stderr=True), strict=True):
        assert ours.dtype == np.float32
        assert_allclose(ours, exact, rtol=1e-6 if exact.min() > 100 else 1e-4)


@pytest.mark.parametrize("function", ["fit", "fit_robust", "fit_bounded"])
def test_every_linear_fit_gives_y_less_its_residuals(function):
    design = TRAP.drop_vars("even")
    result = getattr(hx, function)(design, Y, "year", residuals=True, **OMIT)
    values = hx.predict(result, design)
    assert values.dims == Y.dims and values.notnull().all()
    xr.testing.assert_allclose(values.where(Y.notnull()), Y - result.residuals)


def test_forms_of_a_design():
    result, design = trapped(), TRAP.to_dataarray("param").T
    plain = hh.fit(design, Y, axis=0, cov=True, **OMIT).predict(design.values, stderr=True, axis=0)
    expected = [Y.copy(data=each) for each in plain]
    backwards = design[:, ::-1]
    for at in (TRAP[list(TRAP)[::-1]], dict(TRAP), backwards, backwards.T, backwards.to_pandas()):
        assert_same(hx.predict(result, at, stderr=True), expected)
    assert_allclose(hx.predict(result, design.values), plain[0])
    table = pytest.importorskip("polars").DataFrame(
        {name: design.sel(param=name).values for name in list(TRAP)[::-1]}
    )
    assert_allclose(hx.predict(result, table), plain[0])


def test_a_contrast_has_its_error_beside_a_dummy_trap():
    def at(**columns):
        return hx.predict(result, dict.fromkeys(TRAP, 0) | columns, stderr=True)

    result = trapped().isel(param=[2, 0, 3, 1], param_other=[3, 2, 1, 0])
    peer = hx.fit(TRAP.drop_vars("even"), Y, "year", stderr=True, **OMIT)
    peer = peer.sel(param="odd", drop=True)
    assert_same(at(odd=1, even=-1), [peer.coef, peer.stderr])
    assert at(odd=1)[1].isnull().all()


def test_x_of_any_dimensions_aligns_by_label():
    result = cubic()
    x = (2000 + SITES * xr.DataArray([[1, 2], [3, 4]], dims=["p", "q"])).assign_coords(run=7)
    values = hx.predict(result, x.sortby("site").transpose("p", "site", "q"))
    assert values.dims == ("p", "site", "q") and values.run == 7
    own = hx.predict(result, 2000 + SITES.sortby("site"))
    for site, step in zip(SITES.site.values, SITES.values, strict=True):
        one = result.sel(site=site)
        assert_allclose(values.sel(site=site, p=1, q=0), hx.predict(one, 2000 + 3 * step))
        assert_allclose(own.sel(site=site), hx.predict(one, 2000 + step))
    assert hx.predict(result.sel(site="a"), 2000 + SITES).site.size == 3
    assert hx.predict(result, []).shape == (0, 3)
    gaps = hx.predict(result, np.ma.array([2000, 1], mask=[0, 1]), stderr=True)
    assert [each.isnull().all("site").values.tolist() for each in gaps] == [[False, True]] * 2


@pytest.mark.parametrize(
    ("store", "lazy"), [("memory", True), ("netcdf", False), ("netcdf3", False), ("zarr", True)]
)
@pytest.mark.filterwarnings("ignore:.*(Consolidated|Zarr V3|Zarr format 3|specified chunks)")
def test_results_of_a_dataset_saved_and_opened_again(store, lazy, tmp_path):
    pytest.importorskip("dask")
    pytest.importorskip({"zarr": "zarr", "netcdf": "netCDF4"}.get(store, "scipy"))
    data = xr.Dataset({"tas": Y, "mean_tas": Y.mean("site")})
    for fit, at in [(cubic, YEARS + 0.5), (trapped, TRAP)]:
        result, path = fit(data.chunk(site=2) if lazy else data), tmp_path / fit.__name__
        if store == "zarr":
            result.to_zarr(path)
        elif store != "memory":
            result.to_netcdf(path, engine="scipy" if store == "netcdf3" else "netcdf4")
        if store != "memory":
            engine = {"zarr": "zarr", "netcdf": "netcdf4", "netcdf3": "scipy"}[store]
            result = xr.open_dataset(path, engine=engine, chunks=2 if lazy else None)
        with result:
            values, errors = hx.predict(result, at, stderr=True)
            assert set(values) == set(errors) == set(data)
            assert (values.tas.chunks is not None) == (errors.tas.chunks is not None) == lazy
            for name, y in data.items():
                assert_same([values[name], errors[name]], hx.predict(fit(y), at, stderr=True))


def test_nothing_is_computed_until_it_is_asked_for():
    dask = pytest.importorskip("dask")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        pairs = [(cubic(Y.chunk(site=1)), YEARS), (cubic(), (YEARS + 0 * Y.fillna(0)).chunk(7))]
        found = [hx.predict(result, at, stderr=True) for result, at in pairs]
    for each in found:
        assert each[0].chunks and each[1].chunks
        assert_same(each, hx.predict(cubic(), YEARS, stderr=True))


def test_labels_that_a_file_holds_as_text(tmp_path):
    pytest.importorskip("netCDF4")
    dummies = pd.get_dummies(pd.cut(YEARS.to_series(), 3))
    result = hx.fit(dummies, Y, "year", **OMIT)
    result.to_netcdf(tmp_path / "fit.nc")
    found = hx.predict(xr.load_dataset(tmp_path / "fit.nc"), dummies.iloc[:, ::-1])
    assert_same([found], [hx.predict(result, dummies)])


@pytest.mark.parametrize(("fit", "at"), [(cubic, YEARS), (trapped, TRAP)])
def test_results_may_be_selected_masked_and_joined(fit, at):
    result = fit()
    expected = hx.predict(result, at, stderr=True)
    backwards = result.isel(dict.fromkeys(result.dims, slice(None, None, -1))).transpose()
    joined = xr.concat([fit(Y.sel(site=[site])) for site in "abc"], "site", data_vars="all")
    for same in (backwards, joined):
        assert_same(hx.predict(same, at, stderr=True), expected)
    land = SITES > 1
    for masked in (result.where(land), result.assign(coef=result.coef.where(land))):
        masked.coef.attrs = result.coef.attrs
        assert_same(hx.predict(masked, at, stderr=True), [each.where(land) for each in expected])


def test_a_changed_result_is_refused_unless_its_coefficients_are_to_serve():
    result = cubic(center=2000)
    values = hx.predict(result, YEARS)
    with xr.set_options(keep_attrs=True):
        changes = [
            (result.mean("site"), values.mean("site")),
            (10 * result, 10 * values),
            (result.assign(coef=-result.coef), -values),
            (result.where(result.degree >= 0), values),
            (result.drop_vars("predict_scale"), values),
        ]
    for changed, expected in changes:
        alone = remedied(lambda result: hx.predict(result, YEARS), ValueError, result=changed)
        assert_same([hx.predict(alone, YEARS)], [expected])
    with pytest.raises(ValueError, match="another center"):
        hx.predict(xr.concat([result, cubic(center=2001)], "run", data_vars="all"), YEARS)


def test_refusals():
    line, design = hx.fit_poly(Y, "year", 1), trapped()
    curve = hx.fit_curve(lambda x, c: c + 0 * x, Y, "year", [1], **OMIT)
    damaged = line.assign(coef=line.coef.assign_attrs(householder="{}"))
    for result, at, error, message in [
        (line.coef, YEARS, TypeError, "whole Dataset"),
        (hh.fit_poly([0, 1], [0, 1], 1), YEARS, TypeError, "its own method"),
        (curve, YEARS, ValueError, "call the model"),
        (damaged, YEARS, ValueError, "damaged"),
        (line.sel(degree=1), YEARS, ValueError, "along 'degree'"),
        (line.sel(degree=[1]), YEARS, ValueError, "each degree"),
        (line, TRAP, TypeError, "values of x"),
        (line, np.ones((2, 2)), TypeError, "values of x"),
        (line, line.degree, ValueError, "cannot vary"),
        (line, np.datetime64("2020"), TypeError, "fitted to numbers"),
        (line, SITES.assign_coords(site=list("xyz")), ValueError, "do not match"),
        (design, YEARS, ValueError, "along 'param'"),
        (design, [1, 0, 1, 5], ValueError, r"shape \(p, 4\)"),
        (design, TRAP.rename(odd="uneven"), ValueError, r"lacks \['odd'\]"),
        (design, TRAP.drop_vars("odd"), ValueError, "length 3"),
    ]:
        with pytest.raises(error, match=message):
            hx.predict(result, at)
    for stderr, message in [(True, "fit with cov=True"), ("HAC", "choose that when fitting")]:
        with pytest.raises(ValueError, match=message):
            hx.predict(line, YEARS, stderr=stderr)


@pytest.mark.parametrize("dtype", ["float32", "complex64", "complex128"])
def test_lazy_results_keep_their_type(dtype):
    pytest.importorskip("dask")
    y = (Y * (1 + 2j) if "complex" in dtype else Y).astype(dtype)
    found = hx.predict(cubic(y.chunk(site=2), center=2005), YEARS, stderr=True)
    expected = hx.predict(cubic(y, center=2005), YEARS, stderr=True)
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.dtype == theirs.dtype
        assert_allclose(ours.compute(scheduler="sync"), theirs, rtol=1e-4)
    assert found[0].dtype == dtype


def test_the_names_of_a_table_without_an_index_still_align():
    pl, pd = pytest.importorskip("polars"), pytest.importorskip("pandas")
    t = np.arange(5.0)
    table, y = pl.DataFrame({"one": np.ones(5), "t": t}), xr.DataArray(288 + t / 2, dims="time")
    result = hx.fit(table, y, "time", cov=True)
    columns = {"t": ("time", t), "one": ("time", np.ones(5))}
    turned = table[["t", "one"]], pd.DataFrame({"t": t, "one": 1.0}), xr.Dataset(columns)
    for at in (*turned, turned[-1].to_dataarray("param"), table, table.to_numpy()):
        np.testing.assert_allclose(hx.predict(result, at), y)
    with pytest.raises(ValueError, match="label"):
        hx.predict(result, table.rename({"one": "two"}))
