"""Cubes as files hold them: big-endian, masked, or with flags. Each has the bits of its series."""

import numpy as np
import pytest
from support.fits import assert_identical_fits

import householder as hh
from householder._runtime.routes import routes

pytestmark = pytest.mark.usefixtures("isa")

M, PIXELS = 70, 413
STORED = ["<f4", ">f4", "<f8", ">f8", "<i2", ">i2", ">u2", "u1", "<i4", ">i4", "?"]


def scene(rng, stored, n):
    """A design, a cube with time first, and gaps: none, clouds, and land."""
    a = np.vander(np.linspace(0, 1, M), n, increasing=True)
    cube = 100 + 20 * a @ rng.uniform(-0.2, 1, (n, PIXELS)) + rng.normal(0, 9, (M, PIXELS))
    cube = cube > 105 if stored == "?" else cube
    gaps = rng.random(cube.shape) < 0.2
    gaps[:, :150], gaps[:, 100:130], gaps[2:, 200] = False, True, True
    return a.astype(np.float64 if stored[-1] == "8" else np.float32), cube.astype(stored), gaps


def rows_last(array):
    return np.ascontiguousarray(array.T)


def plain(a, cube):
    """The cube in the type that it is fitted in."""
    return cube.astype(np.float32 if a.dtype == np.float32 and cube.dtype.kind == "f" else float)


@pytest.mark.parametrize("route", ["fit_series", "fit_lanes"])
@pytest.mark.parametrize("n", [2, 5])
@pytest.mark.parametrize("stored", STORED)
def test_stored_and_masked_cubes(rng, stored, n, route):
    a, cube, gaps = scene(rng, stored, n)
    with routes(route):
        assert_identical_fits(hh.fit(a, cube, axis=0), hh.fit(a, rows_last(plain(a, cube))))
        for policy in ("omit", "propagate"):
            options = {"nan_policy": policy, "stderr": True}
            assert_identical_fits(
                hh.fit(a, np.ma.array(cube, mask=gaps), axis=0, **options),
                hh.fit(a, rows_last(np.where(gaps, np.nan, plain(a, cube))), **options),
            )


@pytest.mark.parametrize("policy", ["omit", "propagate"])
@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize("stored", ["<f4", ">f4", "<f8", "<i2"])
def test_boolean_weights(rng, stored, n, policy):
    a, cube, gaps = scene(rng, stored, n)
    if cube.dtype.kind == "f":
        cube[gaps] = rng.choice([np.nan, np.inf, 1e20], gaps.sum())
        cube[5, 20], cube[6, 300], gaps[6, 300] = np.nan, np.nan, False
    flags = (~gaps * rng.integers(1, 256, gaps.shape)).astype(np.uint8).view(bool)
    options = {"nan_policy": policy, "stderr": True}
    with routes("fit_series"):
        assert_identical_fits(
            hh.fit(a, cube, weights=flags, axis=0, **options),
            hh.fit(a, rows_last(cube), weights=rows_last(~gaps), **options),
        )


def test_only_a_chosen_nan_is_raised(rng):
    a, cube, gaps = scene(rng, "<f4", 2)
    cube[gaps] = np.nan
    fit = hh.fit(a, cube, weights=~gaps, axis=0, nan_policy="raise")
    np.testing.assert_array_equal(fit.nobs, (~gaps).sum(axis=0))
    cube[3, 7] = np.nan
    with pytest.raises(ValueError, match="nan_policy"):
        hh.fit(a, cube, weights=~gaps, axis=0, nan_policy="raise")
