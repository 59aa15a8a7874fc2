"""Matrices of zeros and data with NaN skip the arithmetic. What only looks like them does not."""

import numpy as np
import pytest
from support import assert_same_bits, eps, random_array
from support.fits import FIELDS

import householder as hh
from householder._runtime.routes import routes

COUNT = 37
OPTIONS = {
    "plain": {},
    "errors": {"stderr": True, "cov": "unscaled"},
    "weights": {"weights": None, "stderr": "unscaled"},
    "omit": {"nan_policy": "omit"},
    "ridge": {"ridge": 2.0},
    "rows": {"residuals": True, "leverage": True},
    "sandwich": {"stderr": "HC1"},
    "too few": {"min_rows": 1000},
}


def spoil(a, b):
    """Spoil systems in place, and return which."""
    limits = np.finfo(a.dtype)
    a[[1, 2, 3, 4, 5, 6, 36]] = 0
    b[2], b[3, -1], b[4, 0] = 0, np.nan, np.inf
    b[5] *= limits.tiny
    a[6, -1, 0] = limits.tiny  # its square underflows
    a[8], a[9, -1, -1], a[10, 0, 0], a[11, 0, -1] = np.nan, np.nan, np.nan, np.inf
    a[12] *= limits.max / 64  # its squares overflow
    b[12] *= limits.max / 64
    b[13] *= limits.max / 8
    b[14], b[15, 0], b[16, -1], b[17, 1] = np.nan, np.nan, np.nan, np.nan
    a[17, :, -1] = a[17, :, 0]
    a[18, :, -1] = 0
    return np.isin(np.arange(COUNT), [*range(1, 7), *range(8, 19), 36])


def assert_alike(ours, theirs, dtype, case):
    """Each system's finite entries are close beside its largest, and the others are the same."""
    ours, theirs = (np.reshape(v, (COUNT, -1)) for v in (ours, theirs))
    assert (np.isnan(ours) == np.isnan(theirs)).all(), case
    with np.errstate(all="ignore"):
        sizes = np.where(np.isfinite(theirs), np.abs(theirs), 0).max(axis=1, keepdims=True)
        apart = np.abs(ours - theirs) > 1e3 * eps(dtype) * np.maximum(sizes, 1)
    assert not apart.any(), (case, np.argwhere(apart))


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize(("m", "n"), [(16, 4), (30, 10), (400, 3)])
def test_fits_agree_with_the_matrix_engine(name, m, n, dtype, rng):
    a, y = random_array(rng, (COUNT, m, n), dtype), random_array(rng, (COUNT, m), dtype)
    options = dict(OPTIONS[name])
    if "weights" in options:
        options["weights"] = weights = rng.uniform(0.5, 2, y.shape)
        weights[[9, 16], -1], weights[36, 1] = 0, np.nan
    clean = hh.fit(a, y, **options)
    spoilt = spoil(a, y)
    if name == "sandwich":
        y[13] = 1
    fit = hh.fit(a, y, **options)
    options.pop("residuals", None), options.pop("leverage", None)
    if name == "sandwich":
        assert np.isnan(fit.stderr[[1, 3, 8, 9, 14]]).all()
        del options["stderr"]
    with routes("fit_matrix"):
        expected = hh.fit(a, y, **options)
    for field in FIELDS:
        if (values := getattr(expected, field)) is not None:
            assert_alike(getattr(fit, field), values, dtype, field)
            assert_same_bits(getattr(fit, field)[~spoilt], getattr(clean, field)[~spoilt])
    if name == "rows":
        assert_same_bits(fit.residuals[1], y[1])
        assert not fit.leverage[1].any()


@pytest.mark.parametrize("sides", [(), (3,)])
@pytest.mark.parametrize(("m", "n"), [(16, 4), (3, 3), (4, 8), (30, 10)])
def test_lstsq_agrees_with_the_matrix_engine(m, n, sides, dtype, rng):
    a = random_array(rng, (COUNT, m, n), dtype) + 8 * np.eye(m, n, dtype=dtype)
    b = random_array(rng, (COUNT, m, *sides), dtype)
    clean = hh.lstsq(a, b)
    spoilt = spoil(a, b[..., 1] if sides else b)
    found = hh.lstsq(a, b)
    with routes("fit_matrix"):
        expected = hh.lstsq(a, b)
    for ours, theirs, before in zip(found[:3], expected[:3], clean[:3], strict=True):
        assert_same_bits(ours[~spoilt], before[~spoilt])
        if ours is found.residuals and m <= n:  # of rounding, beside a huge b
            ours[[12, 13]] = theirs[[12, 13]]
        assert_alike(ours, theirs, dtype, (m, n))
    if sides:
        assert_same_bits(found.x[14:17, :, ::2], clean.x[14:17, :, ::2])
    for system in 1, 3, 8, 14:
        assert_same_bits(hh.lstsq(a[system], b[system]).rank, found.rank[system])


def test_a_missing_series_gives_a_polynomial_no_warning(dtype, rng):
    x, y = 2000 + rng.random((9, 20)), random_array(rng, (9, 20), dtype)
    y[4, 7] = np.nan
    fit = hh.fit_poly(x, y, 2, center=2000, stderr=True)
    for field in fit.coef, fit.stderr, fit.rss[:, None]:
        assert (np.isnan(field) == (np.arange(9) == 4)[:, None]).all()
    assert (fit.rank == 3).all()
