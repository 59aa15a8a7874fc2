"""Shared weights that lie far apart leave the series of an `Accumulator` on shared triangles."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from support import random_array
from support.fits import ERRORS, assert_fit, assert_identical_fits, expected_fit, pick

import householder as hh
from householder._runtime.routes import routes

COUNT, M, N = 130, 120, 5


def cube(rng, dtype, count=COUNT, n=N):
    a = random_array(rng, (M, n), dtype)
    y = random_array(rng, (count, n), dtype) @ a.T + random_array(rng, (count, M), dtype) / 9
    return a, y, np.exp(-20 * rng.random(M))


def streamed(a, y, weights, step=30, merged=False, **options):
    total = hh.Accumulator()
    for rows in (slice(start, start + step) for start in range(0, len(a), step)):
        part = hh.Accumulator() if merged else total
        part.add(a[rows], y[..., rows], weights=weights[rows], **options)
        if merged:
            total.merge(part)
    return total


def exact_coef(a, y, weights):
    """Solve the normal equations in rational numbers."""
    rational = np.vectorize(lambda value: Fraction(float(value)), otypes=[object])
    rows = rational(np.column_stack([a, y]))
    system = (rows[:, :-1].T * rational(weights)) @ rows
    for j in range(len(system)):
        pivot = system[j] / system[j, j]
        system -= np.outer(system[:, j], pivot)
        system[j] = pivot
    return system[:, -1].astype(float)


@pytest.mark.parametrize("merged", [False, True])
def test_graded_weights_need_no_triangle_for_each_series(isa, dtype, rng, merged):
    a, y, weights = cube(rng, dtype, 603, 20)
    with routes() as taken:
        total = streamed(a, y.reshape(3, 201, M), weights, merged=merged)
    assert {job.route for job in taken} <= {"fold_series", "factor_lanes", "factor_matrix"}
    fit = pickle.loads(pickle.dumps(total)).fit(**ERRORS)
    assert_fit(pick(fit, np.s_[:, -1]), expected_fit(a, y[200::201], weights))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("halflife", [0.06, 0.4, 1, 3, -1])
def test_light_rows_keep_their_say(rng, dtype, halflife):
    """Each regime's offset rests on rows far lighter than the last ones."""
    t = np.arange(M)
    a = np.column_stack([t**0, rng.normal(size=M), np.eye(4)[t * 4 // M, 1:]]).astype(dtype)
    y = (a @ rng.normal(size=N) + rng.normal(size=M) / 3).astype(dtype)
    weights = 2.0 ** ((t - M / 2) / halflife)
    expected, series = exact_coef(a, y, weights), np.tile(y, (COUNT, 1))
    for step, merged in [(7, False), (37, True), (M, False)]:
        fit = streamed(a, series, weights, step, merged).fit()
        assert (fit.rank == N).all()
        error = np.abs(fit.coef - expected).max() / np.abs(expected).max()
        assert error < max(1e-9, 4 * np.finfo(dtype).eps)


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200, 1e-305])
def test_series_with_gaps_get_what_fit_gives(dtype, rng, scale):
    a, y, weights = cube(rng, dtype)
    y[20:60] = y[3, 40] = y[4, weights > 1e-3] = y[5, :100] = np.nan
    y[6, 7], weights[9] = np.inf, 0
    fit = streamed(a, y, weights * scale, nan_policy="omit").fit()
    expected = hh.fit(a.astype(complex), y, weights=weights, nan_policy="omit")
    np.testing.assert_array_equal([fit.rank, fit.nobs], [expected.rank, expected.nobs])
    np.testing.assert_allclose(fit.coef, expected.coef, 0, 1e4 * np.finfo(dtype).eps)
    if scale == 1 or (np.finfo(dtype).bits == 64 and scale > 1e-300):
        np.testing.assert_allclose(fit.rss / scale, expected.rss, 1e-4)


@pytest.mark.parametrize("policy", ["omit", "propagate"])
def test_bits_ignore_the_neighbours_and_workers(isa, dtype, rng, policy):
    a, clean, weights = cube(rng, dtype)
    y, limits = clean.copy(), np.finfo(dtype)
    y[0], y[2, 5], y[3], y[4, 50] = np.nan, np.nan, 0, np.inf
    y[1], y[5] = y[1] * (limits.max / 1e4), y[5] * (limits.tiny * 1e4)

    def fit(data, workers=1):
        return streamed(a, data, weights, nan_policy=policy).fit(**ERRORS, workers=workers)

    whole = fit(y)
    assert_identical_fits(pick(whole, np.s_[6:]), pick(fit(clean), np.s_[6:]))
    assert_identical_fits(whole, fit(y, 2))
    assert np.isnan(whole.coef[2]).all() == (policy == "propagate")


def test_a_piece_of_any_kind_may_follow(dtype, rng):
    a, y, weights = cube(rng, dtype)
    for later in (None, rng.random(M) > 0.5, rng.uniform(1, 2, (COUNT, M))):
        total = streamed(a, y, weights).add(a, y, weights=later)
        both = weights + (1 if later is None else later)
        expected = hh.fit(a, y, weights=both).coef
        np.testing.assert_allclose(total.fit().coef, expected, 0, 100 * np.finfo(dtype).eps)


def test_damaged_bands_are_refused(rng):
    total = streamed(*cube(rng, np.float64))
    state = total.__getstate__()
    (_, band), *others = state["shared"][0]
    unlike = streamed(*cube(rng, np.float32)).__getstate__()["shared"][0][0]
    for first in [(1, band), (2000, band), (0.0, band), (0, None), (0,), band, unlike]:
        with pytest.raises(ValueError, match="damaged"):
            total.__setstate__({**state, "shared": {0: [first, *others]}})
    with pytest.raises(ValueError, match="damaged"):
        total.__setstate__({**state, "shared": {0: []}})
