"""Calls as users write them, which must both run and pass `mypy --strict`.

Those of `mistakes` must not pass: in strict mode an ignore that is not needed is an error.
"""

import datetime
from typing import Any, assert_type

import numpy as np

import householder as hh
from householder import Array, NanPolicy, OnSingular, QRResult

T = np.arange(12.0)
A = np.stack([T**0, T], axis=1)
Y = 1 + 2 * T + np.sin(T)
DAYS = [datetime.date(2020, 1, 1 + day) for day in range(12)]
ONE, SMALL = np.int64(1), np.float32(1e-6)


def line(t: Array, level: float, slope: float) -> Array:
    return level + slope * t


def factors(pivoting: bool = True) -> None:
    q, r = assert_type(hh.qr(A), QRResult)
    assert_type(q, Array)
    assert_type(hh.qr(A, "complete", positive=True, workers=ONE), QRResult)
    assert_type(hh.qr(A, pivoting=True), hh.PivotedQRResult)
    assert_type(hh.qr(A, mode="r"), Array)
    assert_type(hh.qr(A, "r", pivoting=True), hh.PivotedRResult)
    assert_type(hh.qr(A, "raw"), tuple[Array, Array])
    assert_type(hh.qr(A, "raw", pivoting=True), tuple[Array, Array, Array])
    assert_type(hh.qr(A, pivoting=pivoting), Any)
    factored = hh.factor(r, workers=ONE)
    assert_type(factored.slogdet(), hh.SlogdetResult)
    factored.apply_q(factored.solve([1, 2], adjoint=True, workers=ONE), workers=ONE)
    factored.q(workers=ONE)
    hh.reflect(hh.reflector(T, workers=ONE).omega, A, workers=ONE)


def solutions(on_singular: OnSingular = "nan") -> None:
    assert_type(hh.solve([[2, 1], [1, 3]], [4, 7], on_singular=on_singular, workers=ONE), Array)
    x, _, _, _ = hh.lstsq(A, Y, SMALL, workers=ONE)
    assert_type(hh.lstsq(A, Y).rss, Array)
    hh.solve_triangular(hh.inv(A[:2], workers=ONE), x, lower=True, workers=ONE)
    hh.pinv(A, SMALL, workers=ONE)
    hh.nnls(A, Y, workers=ONE)


def fits(policy: NanPolicy = "omit") -> None:
    fit = hh.fit(A, Y, nan_policy=policy, axis=-ONE, min_rows=ONE, rcond=SMALL, cov="HC1")
    assert_type(fit.coef, Array)
    assert_type(fit.predict(A, axis=-ONE), Array)
    assert_type(fit.predict(A, stderr=True), tuple[Array, Array])
    hh.fit(A, Y, stderr="HAC", lags=ONE, workers=ONE).conf_int(SMALL)
    for degree in np.arange(3):
        hh.fit_poly(T, Y, degree, center=ONE)
    hh.fit_poly(DAYS, Y, ONE, center=DAYS[0], unit="day").predict(DAYS)
    hh.fit_poly(np.array(DAYS, "M8[D]"), Y, 1, unit=np.timedelta64(7, "D"))
    _, grouped = hh.fit_groups(A, Y, ["north", "south"] * 6, min_rows=ONE, workers=ONE)
    assert_type(grouped, hh.Fit)
    hh.fit_rolling(A, Y, 4 * ONE, halflife=ONE, axis=-ONE, min_rows=2 * ONE)
    hh.fit_rolling(A, Y, "4D", by=DAYS, halflife=datetime.timedelta(2))
    hh.Accumulator().add(A, Y, axis=-ONE, workers=ONE).fit(min_rows=ONE, rcond=SMALL)
    hh.fit_robust(A, Y, loss="bisquare", tuning=np.float32(4), max_iter=99 * ONE, tol=SMALL)
    hh.fit_bounded(A, Y, [0, 0], np.inf, total=3, max_iter=99 * ONE)
    hh.fit_curve(line, T, Y, [1, 1], bounds=(0, 9), max_iter=99 * ONE, axis=-ONE, tol=SMALL)


def lazy() -> None:
    import householder.dask as hd

    options: hd.FitOptions = {"nan_policy": "omit", "stderr": "HAC", "lags": ONE, "axis": -ONE}
    fit: hh.Fit = hd.fit(A, Y, **options)
    assert fit.coef.shape == hd.fit(A, Y, stderr=True).pvalues.compute().shape
    hd.solve(A[:2], Y[:2], on_singular="zero", refine=True, workers=ONE)
    hd.lstsq(A, Y, SMALL, vector=True).x.compute()
    hd.nnls(A, Y, workers=ONE)
    hd.fit_poly(DAYS, Y, ONE, unit="day", center=DAYS[0], min_rows=ONE).coef.compute()
    hd.fit_rolling(A, Y, "4D", by=DAYS, halflife="2D")
    hd.fit_robust(A, Y, loss="cauchy", max_iter=99 * ONE)
    hd.fit_bounded(A, Y, total=1)
    hd.fit_curve(line, T, Y, [1, 1], evaluate="blocks", tol=SMALL)


def labelled() -> None:
    import xarray as xr

    import householder.xarray as hx

    y = xr.DataArray(Y, {"t": T})
    trend = hx.fit_poly(y, "t", ONE, x=y.t, cov="HAC", lags=ONE, weights=1 + y.t, workers=ONE)
    assert_type(trend, xr.Dataset)
    values, errors = hx.predict(trend, y.t, stderr=True)
    assert values.shape == errors.shape == hx.predict(trend, [1, 2] * 6).shape
    design = xr.Dataset({"level": 1, "slope": y.t})
    hx.fit(design, y.to_dataset(name="v"), "t", ridge={"slope": SMALL}, min_rows=ONE)
    hx.fit_robust(design, y, "t", scale=y.std(), loss="huber")
    hx.fit_bounded(design, y, "t", upper={"level": y.max(), "slope": 5}, total=3 * ONE)
    hx.fit_curve(line, y, "t", {"level": y.min(), "slope": 1}, x="t", bounds=(0, 9))


def mistakes() -> None:
    import xarray as xr

    import householder.dask as hd
    import householder.xarray as hx

    hh.qr(A, "economic")  # type: ignore[call-overload]
    _, _, _ = hh.qr(A)  # type: ignore[misc]
    hh.fit(A, Y, nan_policy="drop")  # type: ignore[arg-type]
    hh.fit_poly(T, Y, 1.5)  # type: ignore[arg-type]
    hd.fit(A, Y, wieghts=T)  # type: ignore[call-arg]
    hd.solve(A, Y, on_singular="skip")  # type: ignore[arg-type]
    hx.fit_poly(xr.DataArray(Y), "t", 1, axis=0)  # type: ignore[call-arg]
    hx.fit_robust(A, xr.DataArray(Y), "t", loss="tukey")  # type: ignore[arg-type]
