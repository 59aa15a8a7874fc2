"""The recipe for a trend at every pixel of a chunked cube with gaps."""

import io

import numpy as np
import pytest
from support import assert_close

import householder as hh

xr = pytest.importorskip("xarray")
diagnostics = pytest.importorskip("dask.diagnostics")
hd = pytest.importorskip("householder.dask")

YEARS = np.arange(24.0)
DESIGN = np.stack([np.ones(24), YEARS], axis=1)


@pytest.fixture
def cube(rng):
    values = rng.normal(size=(24, 6, 5)) + YEARS[:, None, None] * rng.normal(size=(6, 5))
    values[rng.random(values.shape) < 0.2] = np.nan
    values[:, 0, 0] = np.nan
    return xr.DataArray(values, {"time": YEARS}, ("time", "y", "x"))


@pytest.mark.parametrize("time_chunk", [-1, 1, 10])
def test_apply_ufunc_with_a_progress_bar(cube, time_chunk):
    def trend(series):
        result = hd.fit(DESIGN, series, nan_policy="omit")
        return result.coef, result.nobs

    coef, nobs = xr.apply_ufunc(
        trend,
        cube.chunk(time=time_chunk, y=4, x=2),
        input_core_dims=[["time"]],
        output_core_dims=[["term"], []],
        dask="allowed",
    )
    assert coef.chunks == ((4, 2), (2, 2, 1), (2,))
    with diagnostics.ProgressBar(out=(bar := io.StringIO())):
        maps = xr.Dataset({"coef": coef, "nobs": nobs}).compute()
    assert "100% Completed" in bar.getvalue()
    xr.testing.assert_equal(maps.nobs, cube.count("time"))
    expected = cube.polyfit("time", 1).polyfit_coefficients.sel(degree=[0, 1])
    np.testing.assert_allclose(maps.coef, expected.transpose("y", "x", "degree"), atol=1e-12)
    assert maps.coef[0, 0].isnull().all()


def test_a_chunked_data_array_stays_lazy(cube):
    series = cube.fillna(0).transpose("y", "x", "time")
    coef = hd.fit(DESIGN, series.chunk(y=2)).coef
    assert coef.chunks[0] == (2, 2, 2)
    assert_close(coef.compute(), hh.fit(DESIGN, series).coef)
