"""Fits read their input where it lies: beyond its results a call takes at most 32 MB."""

import sys
import tracemalloc

import numpy as np
import pytest
from support import run_python
from support.fits import assert_fit, expected_fit, pick

import householder as hh

ALLOWANCE = 33 * 2**20  # 32 MB, and one more for the threads' tiles
CUBE_SHAPE = (160, 500, 500)  # even one byte for each entry is over the allowance
TIMES = np.linspace(-1, 1, CUBE_SHAPE[0])


def within_allowance(call, extra=0):
    """The `Fit` that `call` returns, once its peak of traced memory has been checked."""
    tracemalloc.start()
    try:
        fit = call()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    results = sum(getattr(getattr(fit, name), "nbytes", 0) for name in vars(fit))
    assert peak - results <= ALLOWANCE + extra, f"{(peak - results) / 2**20:.0f} MB beyond results"
    return fit


def repeated(block, shape):
    """A large array with its own memory, made faster than random numbers would be."""
    return np.resize(block, shape)


@pytest.mark.parametrize("gaps", ["float32 NaN", "int16 mask", "int16 weights", ">i2 weights"])
def test_time_first_cube_is_not_copied(rng, gaps):
    stored, marker = gaps.split()
    cube = repeated(rng.integers(-500, 500, 10_007).astype(stored), CUBE_SHAPE)
    missing = repeated(rng.random(10_009) < 0.1, CUBE_SHAPE)
    missing[:, 7, 0] = missing[1:, 7, 1] = True
    computed = np.float32 if stored == "float32" else np.float64
    sample = np.where(missing[:, 7], np.nan, cube[:, 7]).T.astype(computed)
    options = {"nan_policy": "omit", "min_rows": 1, "stderr": True, "workers": 2}
    if marker == "NaN":
        cube[missing] = np.nan
    elif marker == "mask":
        cube = np.ma.array(cube, mask=missing)
    else:
        options["weights"] = np.moveaxis(~missing, 0, -1)
    y, design = np.moveaxis(cube, 0, -1), np.vander(TIMES, 2, increasing=True).astype(computed)
    expected = expected_fit(design, sample)
    for call in (lambda: hh.fit(design, y, **options), lambda: hh.fit_poly(TIMES, y, 1, **options)):
        assert_fit(pick(within_allowance(call), 7), expected, where=expected.nobs != 1)


def test_cropped_cube_is_not_copied_under_any_policy(rng):
    cube = repeated(rng.random(10_007, np.float32), CUBE_SHAPE)
    y = np.moveaxis(cube[:, 1:, -2::-1], 0, -1)  # its batch axes cannot be merged into one
    for policy in ("propagate", "raise"):
        fit = within_allowance(lambda p=policy: hh.fit_poly(TIMES, y, 2, nan_policy=p, workers=2))
        assert (fit.nobs == len(TIMES)).all()


def test_no_weighted_or_expanded_design_is_made(rng):
    a = repeated(rng.standard_normal(10_007), (100_000, 64, 2))
    y, weights = a[..., 0], repeated(rng.uniform(1, 2, 10_009), a.shape[:-1])
    for call in (
        lambda: hh.fit(a, y, weights=weights, ridge=0.5, workers=2),
        lambda: hh.fit(a[0], y, weights=weights, cov=True, workers=2),
        lambda: hh.fit(a.reshape(-1, 2), y.reshape(-1), weights=weights.ravel(), workers=2),
        lambda: hh.fit_poly(a[..., 1], y, 3, weights=weights, workers=2),
        lambda: hh.fit_poly(a[..., 1].reshape(-1), y.reshape(-1), 3, workers=2),
    ):
        assert np.isfinite(within_allowance(call).coef).all()


def test_windows_groups_and_streams_keep_no_triangle_or_copy_for_each_row(rng):
    rows = 600_000
    a, y = repeated(rng.standard_normal(100_003), (rows, 10)), rng.standard_normal(rows)
    for window in (250, 200_000, None):
        fit = within_allowance(lambda w=window: hh.fit_rolling(a, y, w, workers=2))
        assert fit.nobs[-1] == (window or rows)

    groups = rng.integers(2000, size=rows)
    fit = within_allowance(lambda: hh.fit_groups(a, y, groups, workers=2)[1], extra=8 * rows)
    assert fit.nobs.sum() == rows

    def stream():
        total = hh.Accumulator()
        total.add(a, y, weights=2.0, nan_policy="raise", workers=2)
        return total.fit()

    assert within_allowance(stream).nobs == rows


@pytest.mark.memory
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak resident size from /proc")
@pytest.mark.parametrize("stored", ["float32", "int16"])
def test_resident_memory_of_a_cube_fit(stored):
    """Unlike tracemalloc, this also sees what compiled code allocates."""
    process = run_python(f"""
        import re
        from pathlib import Path

        import numpy as np

        import householder as hh

        def peak():
            status = Path("/proc/self/status").read_text()
            return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status)[1])

        cube = np.empty({CUBE_SHAPE}, "{stored}")
        times = np.arange(len(cube))
        cube[...] = times[:, None, None]
        if cube.dtype.kind == "f":
            cube[::7, ::3] = np.nan
        before = peak()
        fit = hh.fit_poly(times, np.moveaxis(cube, 0, -1), 1, nan_policy="omit", workers=2)
        results = fit.coef.nbytes + fit.rss.nbytes + fit.rank.nbytes + fit.nobs.nbytes
        print(peak() - before - results)
        assert np.allclose(fit.coef[..., 1], 1)
    """)
    assert int(process.stdout) <= ALLOWANCE


def test_the_second_pass_keeps_few_roots(rng):
    y, weights = rng.uniform(1, 2, (2, 60_000, 12))
    designs = np.broadcast_to(rng.standard_normal((12, 10)), (60_000, 12, 10))
    options = {"leverage": True, "r2": True, "stderr": "HC1", "refine": True}
    fit = within_allowance(lambda: hh.fit(designs, y, weights=weights, **options))
    np.testing.assert_allclose(fit.leverage.sum(axis=-1), 10)
