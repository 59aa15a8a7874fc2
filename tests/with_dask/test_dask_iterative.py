"""The iterative fits give lazily what they give in memory, and report what did not converge."""

import numpy as np
import pytest
from support.lazy import (
    CHUNKS,
    DESIGN,
    M,
    T,
    assert_lazily_equal,
    assert_same_call,
    chunked,
    computing_nothing,
    series,
)

import householder as hh

da = pytest.importorskip("dask.array")
hd = pytest.importorskip("householder.dask")


@CHUNKS
def test_robust(rng, chunks):
    arguments = {"a": DESIGN, "y": series(rng), "max_iter": 500, "stderr": True, "residuals": True}
    arguments["y"][..., 5] += 3
    assert_same_call("fit_robust", arguments, {"y": chunks}, ulps=1e6)
    arguments.update(loss="cauchy", scale=rng.uniform(0.02, 0.04, 5))
    assert_same_call("fit_robust", arguments, {"y": chunks, "scale": 2}, ulps=1e6)


def test_each_chunk_reports_its_unconverged_systems(rng):
    y = rng.standard_cauchy((5, M))
    lazy = hd.fit_robust(DESIGN, chunked(y, (3, -1)), max_iter=1)
    with pytest.warns(hh.ConvergenceWarning) as caught:
        lazy.coef.compute()
    counts = sorted(str(warning.message).partition(" systems")[0] for warning in caught)
    assert counts == ["in one chunk, 2 of 2", "in one chunk, 3 of 3"]


@pytest.mark.parametrize(
    ("options", "message"), [({"progress": True}, "ProgressBar"), ({"loss": "l1"}, "loss")]
)
def test_robust_keywords_are_checked_by_the_call(options, message):
    with computing_nothing(), pytest.raises(ValueError, match=message):
        hd.fit_robust(DESIGN, da.ones(M), **options)


@CHUNKS
def test_bounded(rng, chunks):
    bounds = {"lower": rng.uniform(1, 1.4, (5, 3)), "upper": [1.8, 2, 2]}
    arguments = {"a": DESIGN, "y": series(rng), "total": rng.uniform(4.3, 5, (4, 1)), **bounds}
    for lazy in ({}, {"lower": 2, "total": 3}):
        assert_same_call("fit_bounded", arguments, {"y": chunks, **lazy})


@pytest.mark.parametrize(("shape", "vector"), [((M,), None), ((5, M), True), ((2, M, 7), None)])
def test_nnls(rng, shape, vector):
    b = rng.normal(size=shape)
    lazy = hd.nnls(chunked(DESIGN, 2), chunked(b, 3), vector=vector)
    assert_lazily_equal(lazy, hh.nnls(DESIGN, b, vector=vector))


@CHUNKS
def test_curves_with_lazy_members_of_x_and_bounds(rng, chunks):
    def decay(x, height, rate):
        t, base = x
        return base + height * np.exp(-rate * t)

    base, rates, ceiling = rng.random((5, 1)), rng.uniform(1, 2, (4, 5, 1)), np.full((4, 1, 2), 9.0)
    ceiling[1, 0, 1] = 1.2
    y = decay((T, base), 3, rates) + 0.01 * rng.normal(size=(4, 5, M))
    p0 = rng.uniform(0.9, 1.1, (5, 2))
    with computing_nothing():
        x, bounds = (T, chunked(base, 2)), (0, chunked(ceiling, 1))
        lazy = hd.fit_curve(decay, x, chunked(y, chunks), chunked(p0, 1), bounds=bounds, cov=True)
    expected = hh.fit_curve(decay, (T, base), y, p0, bounds=(0, ceiling), cov=True)
    assert expected.coef[1, :, 1].max() == 1.2
    assert_lazily_equal(lazy, expected, ulps=1e8)


def test_curves_of_different_lambdas_share_no_task():
    y = da.from_array(6 * T)
    first, second = (hd.fit_curve(lambda t, p, k=k: k * p * t, T, y, [1]).coef for k in (2, 3))
    np.testing.assert_allclose(da.concatenate([first, second]), [3, 2])
