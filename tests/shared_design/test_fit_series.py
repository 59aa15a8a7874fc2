"""One design and many series, on both sides of the guard on the weights' condition."""

import numpy as np
import pytest
from support import LAYOUTS, assert_same_bits, eps, extreme_scale, is_single, random_array
from support.fits import ERRORS, assert_fit, assert_identical_fits, expected_fit, pick

import householder as hh
from householder._runtime.routes import routes

pytestmark = pytest.mark.usefixtures("isa")

M, COUNT = 72, 150
MONTHS = np.arange(M)


def design(name, dtype):
    angles = 2 * np.pi * MONTHS[:, None] / 12 * [1, 2]
    columns = {
        "seasons": [MONTHS**0, MONTHS, *np.sin(angles).T, *np.cos(angles).T],
        "years": [MONTHS**0, 2016 + MONTHS / 12, np.sin(angles[:, 0])],
        "dummy": [MONTHS**0, MONTHS, MONTHS >= M - 6],
        "powers": (1 + MONTHS / M) ** np.arange(3 if is_single(dtype) else 8)[:, None],
    }[name]
    a = np.column_stack(columns)
    return (a * np.exp(1j * MONTHS)[:, None] if dtype.kind == "c" else a).astype(dtype)


def responses(rng, a, noise=0.01):
    y = random_array(rng, (COUNT, a.shape[1]), a.dtype) / np.abs(a).max(0) @ a.T
    return y + noise * random_array(rng, y.shape, a.dtype)


def growing_gaps(rng):
    """From none to all: at random, by season, and from the end, which the dummy's rows are."""
    share = np.linspace(0, 1.05, COUNT // 3)[:, None]
    kinds = [rng.random((COUNT // 3, M)), MONTHS % 12 / 12, MONTHS[::-1] / M]
    return rng.permutation(np.concatenate([places < share for places in kinds]))


def fit_in_basis(*arrays, call=hh.fit, **options):
    with routes("fit_series"):
        return call(*arrays, **options)


DESIGNS = pytest.mark.parametrize("name", ["seasons", "years", "dummy", "powers"])


@DESIGNS
@pytest.mark.parametrize("options", [{}, ERRORS, {"ridge": 0.3}], ids=str)
def test_gaps(rng, dtype, name, options):
    a = design(name, dtype)
    y = np.where(growing_gaps(rng), dtype.type(np.nan), responses(rng, a))
    for weights in (None, rng.uniform(0.1, 9, M) * (MONTHS != 5)):
        fit = fit_in_basis(a, y, weights=weights, nan_policy="omit", **options)
        expected = expected_fit(a, y, weights, options.get("ridge", 0.0))
        # In one month of each year the sine is constant but for rounding, so which errors exist
        # is in doubt.
        doubted = (name == "years" and options is ERRORS) & (expected.rank < 3)
        assert_fit(fit, expected, where=~doubted)


@DESIGNS
@pytest.mark.parametrize("options", [{}, ERRORS, {"ridge": 0.3}], ids=str)
def test_weights_that_fade(rng, dtype, name, options, monkeypatch):
    # A refit in double precision would hide this route's own answers.
    monkeypatch.setattr("householder._fits.first_pass.find_stiff", lambda *arguments: None)
    a = design(name, dtype)
    y = responses(rng, a)
    faded = 10 ** -np.linspace(0, 4 if is_single(dtype) else 9, COUNT)[:, None]
    weights = rng.uniform(1, 3, y.shape) * np.where(growing_gaps(rng), faded, 1)
    y[::7, 3], weights[::5, 9] = np.nan, 0
    fit = fit_in_basis(a, y, weights=weights, nan_policy="omit", **options)
    assert_fit(fit, expected_fit(a, y, weights, options.get("ridge", 0.0)))


def test_rank_is_that_of_each_series_alone(rng, dtype):
    a = design("dummy", dtype)
    y = np.where(growing_gaps(rng), dtype.type(np.nan), responses(rng, a))
    y[0, 1:] = np.nan
    with routes("fit_lanes"):
        alone = hh.fit(a, y, nan_policy="omit", min_rows=1)
    assert_same_bits(fit_in_basis(a, y, nan_policy="omit").rank, alone.rank)
    assert set(alone.rank) == {0, 1, 2, 3}


@DESIGNS
def test_an_exact_fit_leaves_only_rounding(rng, dtype, name):
    a = design(name, dtype)
    y = responses(rng, a, noise=0)
    gappy = np.where(rng.random(y.shape) < 0.05, dtype.type(np.nan), y)
    for values, options in [(y, {}), (gappy, {"nan_policy": "omit"}), (y, {"weights": abs(y)})]:
        total = np.nansum(options.get("weights", 1) * abs(values) ** 2, axis=-1)
        assert (fit_in_basis(a, values, **options).rss < (300 * eps(dtype)) ** 2 * total).all()


@pytest.mark.parametrize("kind", ["complete", "gaps", "weights"])
@pytest.mark.parametrize("name", ["seasons", "years"])
def test_bits_ignore_neighbours_and_workers(rng, dtype, kind, name):
    a = design(name, dtype)
    y, weights = responses(rng, a), rng.uniform(0.1, 1, (COUNT, M))
    y[::4] = responses(rng, a, noise=0)[::4]
    y[growing_gaps(rng) & (rng.random((COUNT, 1)) < (kind != "complete") * 0.5)] = np.nan
    options = {"weights": weights} if kind == "weights" else {}
    options.update(nan_policy="propagate" if kind == "complete" else "omit", stderr=True)
    mine, first = rng.random(COUNT) < 0.3, fit_in_basis(a, y, **options)
    for other in (np.nan, np.inf, 0, extreme_scale(dtype), y[::-1]):
        mixed = np.where(mine[:, None], y, other).astype(dtype)
        second = fit_in_basis(a, mixed, workers=2, **options)
        assert_identical_fits(pick(second, mine), pick(first, mine), other)


@pytest.mark.parametrize("layout", ["fortran", "reversed", "byte-swapped", "spaced"])
def test_a_design_for_each_slice_in_any_layout(rng, dtype, layout):
    a = np.stack([design("seasons", dtype), design("seasons", dtype)[::-1]])[:, None]
    a[1, 0, 7] = np.nan
    y = np.stack([responses(rng, a[0, 0]) * 1e3] * 2)
    hidden = np.ma.array(LAYOUTS[layout](y), mask=rng.random(y.shape) < 0.1)
    assert_fit(fit_in_basis(a, hidden, nan_policy="omit"), expected_fit(a, hidden.filled(np.nan)))


def test_polynomials(rng, dtype):
    x = MONTHS / M
    a = np.vander(x, 3, increasing=True).astype(dtype)
    y = np.where(growing_gaps(rng) & (MONTHS % 5 > 0), dtype.type(np.nan), responses(rng, a))
    fit = fit_in_basis(x, y, 2, call=hh.fit_poly, nan_policy="omit", **ERRORS)
    assert_fit(fit, expected_fit(a, y))


def test_bad_weights_and_gaps_are_reported(rng):
    a = design("seasons", np.dtype(float))
    y, weights = responses(rng, a), np.ones((COUNT, M))
    y[40, 3], weights[77, 5] = np.nan, -1e-9
    with pytest.raises(ValueError, match="negative"):
        fit_in_basis(a, y, weights=weights)
    for options in ({}, {"weights": abs(weights)}):
        with pytest.raises(ValueError, match="nan_policy"):
            fit_in_basis(a, y, nan_policy="raise", **options)


def test_a_cube_takes_the_basis_unasked(rng):
    a = design("seasons", np.dtype(float))
    y = np.tile(responses(rng, a), (10, 1))
    with routes() as taken:
        hh.lstsq(a, y.T)
        hh.fit(a, y, nan_policy="omit")
        hh.fit(a, y, weights=abs(y))
        hh.fit_poly(MONTHS, y, 1)
    assert [job.route for job in taken] == ["fit_series"] * 4


@pytest.mark.parametrize("options", [{}, {"stderr": "HC3", "refine": True}], ids=str)
def test_the_second_pass_gets_each_series_own_root(rng, dtype, options):
    a = design("seasons", dtype)
    y = np.where(growing_gaps(rng) & (MONTHS % 5 > 0), dtype.type(np.nan), responses(rng, a))
    options = {"nan_policy": "omit", "residuals": True, "leverage": True, **options}
    for call, arrays in [(hh.fit, (a, y)), (hh.fit_poly, (MONTHS / M, y, 2))]:
        ours = fit_in_basis(*arrays, call=call, **options)
        with routes("fit_lanes"):
            alone = call(*arrays, **options)
        for name in ("residuals", "leverage", "stderr")[: 3 if "stderr" in options else 2]:
            close = 3e4 * eps(dtype)
            np.testing.assert_allclose(getattr(ours, name), getattr(alone, name), close, close)


@pytest.mark.parametrize("stored", ["int16", "uint16", "float32"])
def test_rasters_with_time_first(rng, stored):
    a = design("seasons", np.dtype(float))
    cube = (3e4 + 2e3 * responses(rng, a).T.copy()).astype(stored)
    cube = cube - 4e4 if stored == "float32" else cube + cube // 2  # both halves of the range
    assert_identical_fits(fit_in_basis(a, cube, axis=0), fit_in_basis(a, cube.T.astype(float)))


@pytest.mark.parametrize("n", [1, 2, 3, 4])
@pytest.mark.parametrize("m", [5, 67, 512, 513])
@pytest.mark.parametrize("policy", ["propagate", "omit"])
def test_a_raster_has_the_bits_of_its_series(rng, dtype, n, m, policy):
    """With time first, a few columns are fitted by bands, which must not show."""
    a = np.vander(np.linspace(1, 2, m), n).astype(dtype)
    y = np.tile(responses(rng, a), (8, 1))
    y[::3] = np.tile(responses(rng, a, noise=0), (8, 1))[::3]
    y[150:300][rng.random(150) < 0.3] = np.nan
    y[300:600][rng.random((300, m)) < 0.2] = np.nan
    y[600:750:20, -1], y[750:900:7, m // 3 :], y[900:1000:9, 1:] = np.nan, np.nan, np.nan
    y[1000], y[1060, 2], y[1120] = 0, np.inf, y[1120] * extreme_scale(dtype)
    for options in ({}, ERRORS, {"min_rows": m - 1}):
        series = fit_in_basis(a, y, nan_policy=policy, **options)
        raster = fit_in_basis(a, y.T.copy(), axis=0, nan_policy=policy, workers=2, **options)
        assert_identical_fits(raster, series, options)
    assert_fit(
        fit_in_basis(a, y[:600].T.copy(), axis=0, nan_policy="omit"), expected_fit(a, y[:600])
    )


@pytest.mark.parametrize("stored", ["int16", "uint16", "float32"])
def test_a_raster_in_another_type(rng, stored):
    a = design("years", np.dtype(float))
    y = (1e3 + 100 * responses(rng, a)).astype(stored)
    if stored == "float32":
        y[rng.random(y.shape) < 0.1] = np.nan
    raster = fit_in_basis(a, y.T.copy(), axis=0, nan_policy="omit")
    assert_identical_fits(raster, fit_in_basis(a, y.astype(float), nan_policy="omit"), stored)
