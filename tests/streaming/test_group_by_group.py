"""`fit_groups` on a cube with a few labels gives each label's `fit`, on one design for each."""

import tracemalloc

import numpy as np
import pytest
from support import assert_same_bits, random_array
from support.fits import with_gaps

import householder as hh
from householder._runtime import blocks
from householder._runtime.routes import routes

M, N, SHAPE = 120, 3, (40, 70)
MONTHS = np.arange(M) % 12
LABELS = {"months": MONTHS, "seasons": (MONTHS + 1) // 3 % 4, "eras": np.arange(M) // 59}
FIELDS = ("coef", "rss", "rank", "nobs", "stderr", "cov", "r2")


def assert_is_a_loop(a, y, labels, weights=None, ridges=None, **options):
    """For a cube with time first. `ridges` has each label's part of the keyword `ridge`."""
    found, fit = hh.fit_groups(a, y, labels, weights=weights, axis=0, **options)
    close = {"rtol": 1e4 * np.finfo(fit.coef.dtype).eps, "atol": 1e4 * np.finfo(fit.coef.dtype).eps}
    for place, label in enumerate(found):
        rows = labels == label
        own = weights[rows] if np.ndim(weights) else weights
        ridge = {} if ridges is None else {"ridge": ridges[place]}
        alone = hh.fit(a[rows], y[rows], weights=own, axis=0, **options | ridge)
        for name in (*FIELDS, "residuals", "leverage"):
            ours, expected = getattr(fit, name), getattr(alone, name)
            if expected is None:
                assert ours is None
                continue
            where = (slice(None),) * alone.rss.ndim + (place,)
            ours = ours[where] if name in FIELDS else ours.compress(rows, -y.ndim)
            assert ours.dtype == expected.dtype
            np.testing.assert_allclose(ours, expected, **close, err_msg=name)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 1 << 19)


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_each_label_shares_its_design(dtype, rng, labels):
    a, y = random_array(rng, (M, N), dtype), random_array(rng, (M, *SHAPE), dtype)
    with routes() as taken:
        hh.fit_groups(a, y, labels, axis=0)
    assert "fit_series" in {job.route for job in taken}
    assert_is_a_loop(a, y, labels, stderr=True, cov=True, residuals=True, leverage=True, r2=True)


def test_keywords(rng):
    a, y, labels = rng.normal(size=(M, N)), rng.normal(size=(M, *SHAPE)), LABELS["seasons"]
    gappy, ridges = with_gaps(rng, y), rng.random((*SHAPE, 4, 1))
    for weights in (2.0, rng.random(M), rng.random(y.shape), rng.random((M, 1, 70)) > 0.1):
        assert_is_a_loop(a, y, labels, weights, stderr="HC1")
    assert_is_a_loop(a, np.ma.masked_invalid(gappy), labels, nan_policy="omit", min_rows=27)
    assert_is_a_loop(a[:, [0, 1, 0]], y, labels, rcond=1e-9, undetermined="nan")
    assert_is_a_loop(a, np.asfortranarray(y), labels, ridge=[0, 1, 2], residuals=True)
    assert_is_a_loop(a, y, labels, ridge=ridges, ridges=np.moveaxis(ridges, 2, 0))
    assert_is_a_loop(a, y, labels, ridge=ridges[:, :, 0], ridges=[ridges[:, :, 0]] * 4)
    assert_is_a_loop(a, y, labels, stderr="HAC")
    assert_is_a_loop(a, gappy, labels, cov="HAC", lags=2, nan_policy="omit")
    path = np.reshape([0.1, 5], (2, 1, 1, 1, 1))
    assert_is_a_loop(a, y, labels, ridge=path, ridges=[path[..., 0]] * 4)
    with pytest.raises(ValueError, match="NaN"):
        hh.fit_groups(a, gappy, labels, axis=0, nan_policy="raise")
    with pytest.raises(ValueError, match="ridge"):
        hh.fit_groups(a, y, labels, axis=0, ridge=ridges, stderr=True)


def test_predictions(rng):
    a, y = rng.normal(size=(M, N)), rng.normal(size=(M, *SHAPE))
    fit = hh.fit_groups(a, y, MONTHS, axis=0, cov=True, undetermined="nan")[1]
    expected = hh.fit(a[5::12], y[5::12], axis=0, cov=True).predict(a[:2], stderr=True)
    np.testing.assert_allclose(np.array(fit.predict(a[:2], stderr=True))[..., 5, :], expected, 1e-9)


def test_bits_ignore_the_neighbours(rng):
    a, y = rng.normal(size=(M, N)), rng.normal(size=(2800, M))
    spoilt = y.copy()
    spoilt[1::3], spoilt[2::3, 5] = np.nan, np.nan
    fits = [hh.fit_groups(a, v, LABELS["seasons"], nan_policy="omit")[1] for v in (y, spoilt)]
    assert_same_bits(fits[0].coef[::3], fits[1].coef[::3])


@pytest.mark.parametrize("order", "CF")
def test_the_cube_is_not_copied(rng, order):
    a, y = rng.normal(size=(M, N)), np.ones((M, 100, 200), order=order)
    tracemalloc.start()
    fit = hh.fit_groups(a, y, LABELS["seasons"], axis=0, workers=1)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - 2 * fit.coef.nbytes < y.nbytes / 8
