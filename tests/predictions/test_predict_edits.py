"""Predictions follow a `coef` that was edited, whatever else the fit keeps."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import householder as hh

YEARS = np.arange(1990.0, 2020)
OPTIONS = [{}, {"cov": True}, {"residuals": True}, {"undetermined": "nan"}]


def temperatures(rng):
    return 288 + rng.normal(size=(3, len(YEARS)))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_an_edited_polynomial(rng, degree, options):
    fit = hh.fit_poly(YEARS, temperatures(rng), degree, **options)
    before = fit.predict(2030.0)
    assert_allclose(replace(fit, coef=2 * fit.coef).predict(2030.0), 2 * before, rtol=1e-9)
    assert_allclose(replace(fit, coef=fit.coef[1]).predict(2030.0), before[1], rtol=1e-9)
    fit.coef[0] = np.nan
    fit.coef[1, 0] -= 273.15
    assert_allclose(fit.predict(2030.0), before + np.array([np.nan, -273.15, 0]), rtol=1e-9)
    assert fit.predict(2030.0)[2] == before[2]
    if fit.cov is not None:
        assert_array_equal(np.isnan(fit.predict(2030.0, stderr=True)[1]), [True, True, False])
        with pytest.raises(ValueError, match="predict first"):
            replace(fit, coef=fit.coef[1]).predict(2030.0, stderr=True)


@pytest.mark.parametrize("call", [hh.fit, hh.fit_robust])
def test_an_edited_slope_beside_blanked_dummies(rng, call):
    odd = np.arange(30) % 2
    a = np.column_stack([np.ones(30), odd, 1 - odd, YEARS - 2000])
    fit = call(a, temperatures(rng), undetermined="nan")
    before = fit.predict(a)
    fit.coef[0] = np.nan
    fit.coef[1, 3] += 1
    assert_allclose(fit.predict(a), before + np.array([[np.nan], [1], [0]]) * a[:, 3], rtol=1e-12)


def test_an_edited_lazy_polynomial(rng):
    da, hd = pytest.importorskip("dask.array"), pytest.importorskip("householder.dask")
    fit = hd.fit_poly(YEARS, da.from_array(temperatures(rng), chunks=(2, 12)), 2)
    doubled = replace(fit, coef=2 * fit.coef).predict([2030.0])
    assert_allclose(doubled.compute(), 2 * fit.predict([2030.0]).compute(), rtol=1e-9)


def test_labelled_results_of_two_types_may_be_joined(rng):
    xr, hx = pytest.importorskip("xarray"), pytest.importorskip("householder.xarray")
    cube = xr.DataArray(temperatures(rng), {"year": YEARS}, ["site", "year"])
    results = [hx.fit_poly(cube.astype(dtype), "year", 1, cov=True) for dtype in "fd"]
    each = xr.concat([hx.predict(result, [2030.0]) for result in results], "model")
    joined = hx.predict(xr.concat(results, "model"), [2030.0])
    assert_allclose(joined.transpose(*each.dims), each, rtol=1e-6)
