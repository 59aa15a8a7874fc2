"""A series is as accurate on the shared-design route as alone, and as LAPACK makes it.

The series are an offset and a little noise. Taking the offset off is exact and changes only the
intercept, so a plain fit of what is left, in double precision, gives the exact answers.
"""

from typing import NamedTuple

import numpy as np
import pytest
from support import adjoint, eps, is_single, random_array, real_dtype, widen
from support.fits import assert_identical_fits, pick

import householder as hh
from householder._runtime.routes import routes

pytestmark = pytest.mark.usefixtures("isa")

OFFSET, COUNT = 288, 50
KINDS = ["complete", "scattered", "long gap", "shared weights", "own weights", "fading weights"]


class Exact(NamedTuple):
    coef: np.ndarray  # without the offset
    rss: np.ndarray
    stderr: np.ndarray


def seasons(m, n, dtype, origin=0):
    """An intercept, a trend and harmonics, month by month."""
    years = (np.arange(m) - m // 2) / 12
    waves = [wave(2 * np.pi * k * years) for k in (1, 2) for wave in (np.cos, np.sin)]
    a = np.column_stack([years**0, origin + years, *waves])[:, :n]
    return (a * np.exp(1j * np.arange(n)) if dtype.kind == "c" else a).astype(dtype)


def faint_noise(dtype):
    return 0.01 if is_single(dtype) else 1e-10


def make_series(rng, kind, m, dtype, noise):
    y = OFFSET + noise * random_array(rng, (COUNT, m), dtype)
    times = np.arange(m) / m
    if kind == "scattered":
        y[rng.random(y.shape) < 0.2] = np.nan
    if kind == "long gap":
        y[times > rng.uniform(0.55, 0.9, (COUNT, 1))] = np.nan
    weights = {
        "shared weights": rng.uniform(0.1, 1, m),
        "own weights": rng.uniform(0.1, 1, y.shape),
        "fading weights": np.exp(-rng.uniform(1, 4, (COUNT, 1)) * times),
    }.get(kind)
    return y, None if weights is None else weights.astype(real_dtype(dtype))


def weighted_rows(a, y, weights):
    roots = np.sqrt(
        np.where(np.isnan(y), 0, 1 if weights is None else weights).astype(y.real.dtype)
    )
    return a * roots[..., None], np.nan_to_num(y) * roots


def exact_fit(a, y, weights):
    rows, values = weighted_rows(widen(a), widen(y) - OFFSET, weights)
    q, r = np.linalg.qr(rows)
    coef = np.linalg.solve(r, adjoint(q) @ values[..., None])
    rss = (abs(values - (rows @ coef)[..., 0]) ** 2).sum(-1)
    variance = rss / ((~np.isnan(y)).sum(-1) - a.shape[1])
    stderr = np.linalg.norm(np.linalg.inv(r), axis=-1) * np.sqrt(variance)[:, None]
    return Exact(coef[..., 0], rss, stderr)


def coef_error(coef, exact):
    """The largest, in standard errors."""
    coef = widen(coef) - OFFSET * (np.arange(coef.shape[-1]) == 0)
    return abs((coef - exact.coef) / exact.stderr).max()


def errors(fit, exact):
    relative = [abs(fit.rss / exact.rss - 1).max(), abs(fit.stderr / exact.stderr - 1).max()]
    return np.array([coef_error(fit.coef, exact), *relative])


def on_route(route, call, *arrays, **options):
    with routes(route):
        return call(*arrays, nan_policy="omit", **options)


def assert_as_accurate(fit, alone, exact, times):
    ours, theirs = errors(fit, exact), errors(alone, exact)
    assert (ours <= times * np.maximum(theirs, 4 * eps(fit.coef.dtype))).all(), (ours, theirs)


@pytest.mark.parametrize("time_first", [False, True])
def test_a_long_gap_invents_no_trend(rng, time_first):
    pytest.importorskip("scipy")
    a = seasons(1000, 6, np.dtype("float32"))
    y = (OFFSET + 0.01 * rng.standard_normal((1000, 1000))).astype("float32")
    y[:, 600:] = np.nan
    cube, axis = (y.T.copy(), 0) if time_first else (y, -1)
    with routes() as taken:
        fit = hh.fit(a, cube, axis=axis, nan_policy="omit", stderr=True)
    assert taken[0].route == "fit_series"
    assert 0.03 < (fit.pvalues[:, 1] < 0.05).mean() < 0.07
    assert coef_error(fit.coef[:50], exact_fit(a, y[:50], None)) < 0.05


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("m", "n", "origin"), [(40, 2, 0), (200, 3, 2000), (600, 6, 0)])
def test_a_faint_signal_on_an_offset(rng, dtype, kind, m, n, origin):
    a = seasons(m, n, dtype, origin)
    y, weights = make_series(rng, kind, m, dtype, faint_noise(dtype))
    exact, options = exact_fit(a, y, weights), {"weights": weights, "stderr": True}
    fit = on_route("fit_series", hh.fit, a, y, **options)
    assert_as_accurate(fit, on_route("fit_lanes", hh.fit, a, y, **options), exact, times=2)
    # Rounding the intercept alone would be up to a third of this.
    limit = 1.5 * eps(dtype) * OFFSET * np.sqrt(m) / faint_noise(dtype)
    plain = on_route("fit_series", hh.fit, a, y, weights=weights)
    assert coef_error(plain.coef, exact) < limit

    if weights is not None:
        options["weights"] = weights.T.copy()
    assert_identical_fits(on_route("fit_series", hh.fit, a, y.T.copy(), axis=0, **options), fit)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("noise", [0.01, 1, 30])
def test_coefficients_beside_lapack(rng, dtype, kind, noise):
    linalg = pytest.importorskip("scipy.linalg")
    a = seasons(150, 4, dtype)
    y, weights = make_series(rng, kind, 150, dtype, noise)
    y = OFFSET + np.clip(y.real - OFFSET, -100, 100) + (y - y.real)  # the offset comes off exactly
    exact = exact_fit(a, y, weights)
    problems = zip(*weighted_rows(a, y, weights), strict=True)
    lapack = np.array([linalg.lstsq(*problem, lapack_driver="gelsy")[0] for problem in problems])
    assert lapack.dtype == dtype
    fit = on_route("fit_series", hh.fit, a, y, weights=weights)
    assert coef_error(fit.coef, exact) < 5 * coef_error(lapack, exact)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degree", [1, 3])
def test_polynomials_on_an_offset(rng, dtype, kind, degree):
    x = np.arange(-128, 128, dtype=real_dtype(dtype))
    y, weights = make_series(rng, kind, len(x), dtype, faint_noise(dtype))
    exact = exact_fit(np.vander(widen(x), degree + 1, increasing=True), y, weights)
    fit, alone = (
        on_route(route, hh.fit_poly, x, y, degree, weights=weights, stderr=True)
        for route in ("fit_series", "fit_lanes")
    )
    assert_as_accurate(fit, alone, exact, times=2)


def test_many_right_hand_sides(rng, dtype):
    a = seasons(2000, 4, dtype)
    y, _ = make_series(rng, "complete", 2000, dtype, faint_noise(dtype))
    exact = exact_fit(a, y, None)
    with routes("fit_series"):
        answer = hh.lstsq(a, y.T)
    assert coef_error(answer.x.T, exact) < eps(dtype) * OFFSET * 2000**0.5 / faint_noise(dtype)
    np.testing.assert_allclose(answer.residuals, exact.rss, rtol=1e-4)


@pytest.mark.parametrize("m", [48, 500])
def test_sums_of_squares_at_every_level_of_noise(rng, dtype, m):
    """On both sides of the share from which they come by subtraction."""
    a = seasons(m, 6, dtype)
    noise = np.geomspace(0.1, 1000, COUNT, dtype=real_dtype(dtype))[:, None]
    y, _ = make_series(rng, "complete", m, dtype, noise)
    fit = on_route("fit_series", hh.fit, a, y)
    limit = 100 * eps(dtype) if is_single(dtype) else 1e-10
    np.testing.assert_allclose(fit.rss, exact_fit(a, y, None).rss, rtol=limit)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ridge", [0.0, 1e-3])
def test_a_correction_ignores_neighbours_and_workers(rng, dtype, kind, ridge):
    a = seasons(130, 3, dtype)
    faint, weights = make_series(rng, kind, 130, dtype, faint_noise(dtype))
    loud = 100 * random_array(rng, faint.shape, dtype)
    options = {"weights": None if weights is None else weights.T, "ridge": ridge, "axis": 0}
    chosen = rng.random(COUNT) < 0.3
    mixed = np.where(chosen[:, None], faint, loud).T.copy()
    together = on_route("fit_series", hh.fit, a, mixed, workers=2, **options)
    for y, mine in [(faint, chosen), (loud, ~chosen)]:
        apart = on_route("fit_series", hh.fit, a, y.T.copy(), **options)
        assert_identical_fits(pick(together, mine), pick(apart, mine))
