"""NaN and Inf beside columns that are zero or repeat others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import householder as hh

FIELDS = ("coef", "rss", "stderr", "cov", "residuals", "r2")


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("options", [{}, {"rcond": 1e-5}])
def test_a_bad_series_has_no_coefficient_for_a_zero_column(isa, rng, dtype, bad, weighted, options):
    a = np.column_stack([np.ones(40), rng.normal(size=40), np.zeros(40)]).astype(dtype)
    y, weights = rng.normal(size=(70, 40)).astype(dtype), rng.uniform(1, 2, (70, 40))
    y[3, 5] = bad
    options = {"weights": weights if weighted else None, **options}
    for call in (hh.fit, hh.fit_robust) if y.dtype.kind == "f" else (hh.fit,):
        assert np.isnan(call(a, y, **options).coef[3]).all()
        fit = call(a, y, **dict.fromkeys(FIELDS[2:], True), **options)
        for name in FIELDS:
            assert np.isnan(getattr(fit, name)[3]).all(), name
        assert (np.delete(fit.coef, 3, 0)[:, 2] == 0).all()


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("last", [0, 1])
@pytest.mark.parametrize("column", [0, 1, 2])
def test_a_robust_fit_omits_a_gap_in_a_deficient_design(isa, rng, real, last, column):
    a = np.column_stack([np.ones(60), rng.normal(size=60), np.full(60, last)]).astype(real)
    y = (2 * a[:, 1] + rng.normal(0, 0.3, (20, 60)) + 20 * (np.arange(60) % 9 == 0)).astype(real)
    expected = hh.fit_robust(np.delete(a, 11, 0), np.delete(y, 11, 1))
    a[11, column] = np.nan
    for design, series in ((a, 0), (a, ...), (np.tile(a, (20, 1, 1)), ...)):
        fit = hh.fit_robust(design, y[series], nan_policy="omit")
        assert np.all(fit.converged & (fit.rank == 2))
        assert_allclose(fit.coef, expected.coef[series], 0, 1e-3)
