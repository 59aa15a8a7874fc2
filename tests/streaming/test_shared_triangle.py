"""An `Accumulator` whose series share a design keeps one triangle, and a vector for each."""

import pickle

import numpy as np
import pytest
from support import random_array
from support.fits import (
    ERRORS,
    assert_all_nan,
    assert_fit,
    assert_identical_fits,
    expected_fit,
    pick,
    with_gaps,
)

import householder as hh
from householder._runtime.routes import routes

COUNT, M, N = 210, 120, 5
CUTS = [0, 2, 3, 3, 15, 100]  # empty pieces, some with fewer rows than columns, and a long one


def cube(rng, dtype, m=M, n=N, count=COUNT):
    a = random_array(rng, (m, n), dtype)
    return a, random_array(rng, (count, n), dtype) @ a.T + random_array(rng, (count, m), dtype) / 99


def streamed(a, y, weights=None, cuts=CUTS, merged=False, **options):
    total = hh.Accumulator()
    for rows in np.split(np.arange(y.shape[-1]), cuts):
        part = hh.Accumulator() if merged else total
        own = None if weights is None else weights[..., rows]
        part.add(a[..., rows, :], y[..., rows], weights=own, **options)
        if merged:
            total.merge(part)
    return total


def shares(total):
    """Whether its state is far smaller than a triangle for each series."""
    fit = total.fit()
    return len(pickle.dumps(total)) < 0.6 * fit.coef.nbytes * (fit.coef.shape[-1] + 2)


def spoilt(y):
    """Land, a gap, a series that starts late, one that ends early, zeros, and extremes."""
    y, limits = y.copy(), np.finfo(y.dtype)
    y[20:60] = y[3, 40] = y[4, :15] = y[5, 100:] = np.nan
    y[6], y[7], y[8], y[9, 50] = 0, y[7] * (limits.max / 1e4), y[8] * (limits.tiny * 1e4), np.inf
    return y


@pytest.mark.parametrize("weighted", [False, True])
def test_pieces_give_the_fit_of_all_rows(isa, dtype, rng, weighted):
    for n, count in [(1, 1030), (3, 257), (20, 17), (20, 97), (49, 65)]:
        a, y = cube(rng, dtype, M, n, count)
        weights = rng.uniform(0.01, 4, M) * (rng.random(M) > 0.1) if weighted else None
        some = [0, count // 2, count - 2, count - 1]
        expected = expected_fit(a, y[some], weights)
        for cuts, merged in [(CUTS, False), (CUTS, True), ([], False)]:
            with routes() as taken:
                total = streamed(a, y, weights, cuts, merged)
            assert {job.route for job in taken} <= {"fold_series", "factor_lanes", "factor_matrix"}
            assert_fit(pick(total.fit(stderr=True), some), expected, (n, cuts, merged))


def test_state_has_a_vector_for_each_series(rng):
    a, y = cube(rng, np.float64, n=20)
    for data, options in [(y, {}), (spoilt(y), {}), (spoilt(y), {"nan_policy": "omit"})]:
        assert len(pickle.dumps(streamed(a, data, **options))) < 2 * 8 * 21 * COUNT


def test_fewer_rows_than_columns(isa, dtype, rng):
    a, y = cube(rng, dtype, 7, 9)
    for merged in (False, True):
        fit = streamed(a, y, cuts=[2, 3], merged=merged).fit(**ERRORS)
        assert_fit(fit, expected_fit(a, y))
    assert_fit(streamed(a[:0], y[:, :0], cuts=[]).fit(**ERRORS), expected_fit(a[:0], y[:, :0]))


def test_very_long_piece(dtype, rng):
    a, y = cube(rng, dtype, 9000, 15, 16)
    y[2, 8000] = np.nan
    fit = streamed(a, y, cuts=[7], nan_policy="omit").fit(**ERRORS)
    expected = hh.fit(a, y, nan_policy="omit")
    np.testing.assert_allclose(fit.coef, expected.coef, atol=100 * np.finfo(dtype).eps)
    np.testing.assert_array_equal(fit.nobs, expected.nobs)


@pytest.mark.parametrize("policy", ["omit", "propagate"])
@pytest.mark.parametrize("weighted", [False, True])
def test_bits_ignore_the_neighbours_and_workers(isa, dtype, rng, policy, weighted):
    a, clean = cube(rng, dtype)
    weights, y = rng.uniform(0.1, 1, M) if weighted else None, spoilt(clean)

    def fit(data, workers=1):
        first = streamed(a, data, weights, nan_policy=policy, workers=workers)
        first.merge(streamed(a, data, weights, merged=True, nan_policy=policy), workers=workers)
        return first.fit(**ERRORS, workers=workers)

    whole, among_gaps = fit(y), with_gaps(rng, clean)
    among_gaps[:21] = y[:21]
    assert_identical_fits(pick(whole, np.s_[60:]), pick(fit(clean), np.s_[60:]))
    assert_identical_fits(pick(whole, np.s_[:21]), pick(fit(among_gaps), np.s_[:21]))
    assert_identical_fits(whole, fit(y, workers=2))


@pytest.mark.parametrize("policy", ["omit", "propagate"])
@pytest.mark.parametrize("merged", [False, True])
def test_spoilt_series_get_what_fit_gives(isa, dtype, rng, policy, merged):
    a, y = cube(rng, dtype)
    y, weights = spoilt(y), rng.uniform(0.1, 1, M)
    for options in ({}, {"weights": weights}):
        fit = streamed(a, y, merged=merged, nan_policy=policy, **options).fit(stderr=True)
        expected = hh.fit(a, y, nan_policy=policy, stderr=True, **options)
        assert_all_nan(pick(fit, 9))
        np.testing.assert_array_equal([fit.rank, fit.nobs], [expected.rank, expected.nobs])
        size = np.abs(expected.coef).max(axis=-1, keepdims=True) * 100 * np.finfo(dtype).eps
        assert not (np.abs(fit.coef - expected.coef) > size).any()
        np.testing.assert_array_equal(np.isnan(fit.coef), np.isnan(expected.coef))
        np.testing.assert_allclose(fit.stderr, expected.stderr, rtol=1e-2)


def test_gaps_in_the_design_and_weights_are_shared(isa, dtype, rng):
    a, y = cube(rng, dtype, n=12)
    weights = rng.uniform(0.1, 1, M)
    a[7, 1] = weights[30] = y[:, 7] = y[:, 31] = np.nan
    weights[31] = 0
    total = streamed(np.ma.masked_invalid(a), np.ma.masked_invalid(y), weights, nan_policy="omit")
    assert shares(total)
    assert_fit(total.fit(**ERRORS), expected_fit(a, y, np.nan_to_num(weights)))
    assert_all_nan(streamed(a, np.nan_to_num(y)).fit())


@pytest.mark.parametrize("kind", ["gaps", "weights", "own weights", "stiff", "own designs"])
def test_a_piece_of_any_kind_may_come_before_or_after(isa, dtype, rng, kind):
    a, y = cube(rng, dtype)
    y[20:60, :80] = y[3, 2] = np.nan
    own = random_array(rng, (COUNT, 40, N), dtype) if kind == "own designs" else a[80:]
    weights = {
        "weights": rng.uniform(1, 9, 40),
        "own weights": rng.uniform(1, 9, (COUNT, 40)),
        "stiff": np.full(40, 1e-9),
    }.get(kind)
    if kind == "gaps":
        y[:, 80:] = with_gaps(rng, y[:, 80:], 0.02)
    designs = np.concatenate([np.broadcast_to(x, (COUNT, *x.shape[-2:])) for x in (a[:80], own)], 1)
    all_weights = np.ones((COUNT, M))
    all_weights[:, 80:] = 1 if weights is None else weights
    expected = expected_fit(designs, y, all_weights)

    def early(total):
        return total.add(a[:80], y[:, :80], nan_policy="omit")

    def late(total):
        return total.add(own, y[:, 80:], weights=weights, nan_policy="omit")

    for first, second in [(early, late), (late, early)]:
        for total in (
            second(first(hh.Accumulator())),
            first(hh.Accumulator()).merge(second(hh.Accumulator())),
        ):
            assert_fit(pickle.loads(pickle.dumps(total)).fit(**ERRORS), expected, first.__name__)


def test_keywords_of_the_fit_reach_every_kind_of_series(rng):
    a, y = cube(rng, np.float64)
    a[:, -1] = a[:, 0]
    y[20:60] = y[3, 40] = y[4, 6:] = np.nan
    y = y.reshape(7, 30, M)
    total = streamed(a, y, nan_policy="omit")
    for options in (
        {"ridge": 2.0},
        {"ridge": rng.random((7, 30, 1))},
        {"ridge": np.reshape([0.1, 5], (2, 1, 1, 1))},
        {"min_rows": M, "rcond": 1e-8},
        {"undetermined": "nan", "cov": "unscaled", "stderr": True},
    ):
        fit, expected = total.fit(**options), hh.fit(a, y, nan_policy="omit", **options)
        for name in ("coef", "rss", "rank", "nobs", "stderr", "cov"):
            if getattr(expected, name) is not None:
                np.testing.assert_allclose(getattr(fit, name), getattr(expected, name), 1e-7, 1e-10)


@pytest.mark.parametrize("weighted", [False, True])
def test_every_kind_of_series_predicts_with_errors(dtype, rng, weighted):
    a, y = cube(rng, dtype)
    a[:, -1], weights = a[:, 0], rng.uniform(0.1, 1, M) if weighted else None
    y[20:60] = y[3, 40] = y[4, 9:] = np.nan
    fit = streamed(a, y, weights, nan_policy="omit").fit(cov=True)
    expected = hh.fit(a, y, weights=weights, nan_policy="omit", cov=True)
    new = np.concatenate([a[:3], np.eye(1, N, dtype=dtype)])  # the last is undetermined
    found = fit.predict(new, stderr=True)
    np.testing.assert_allclose(found, expected.predict(new, stderr=True), 1e-3, 1e-5)


def test_a_narrower_accumulator_can_be_merged(rng):
    a, y = cube(rng, np.float32)
    y[3, 5], weights = np.nan, rng.uniform(1, 2, M)
    for dtype in (np.float64, np.complex64):
        for options in ({}, {"weights": weights}):
            total = hh.Accumulator().add(a.astype(dtype), y, nan_policy="omit")
            total.merge(streamed(a, y, nan_policy="omit", **options))
            fit = pickle.loads(pickle.dumps(total)).fit()
            whole = 1 + options.get("weights", 1.0)
            expected = hh.fit(a, y, weights=whole, nan_policy="omit")
            assert fit.coef.dtype == dtype
            np.testing.assert_allclose(fit.coef, expected.coef, atol=1e-5)


def test_refusals_leave_it_as_it_was(rng):
    a, y = cube(rng, np.float64)
    total, gap, negative = streamed(a, spoilt(y), nan_policy="omit"), y.copy(), np.ones(M)
    gap[-1, -1], negative[-1] = np.nan, -1
    before = pickle.dumps(total)
    for message, design, data, options in [
        ("NaN", a, gap, {"nan_policy": "raise"}),
        ("NaN", a * gap[-1, :, None], y, {"nan_policy": "raise"}),
        ("negative", a, y, {"weights": negative}),
        ("workers", a, y, {"workers": 0}),
        ("batch", a, y[1:], {}),
    ]:
        with pytest.raises(ValueError, match=message):
            total.add(design, data, **options)
        assert pickle.dumps(total) == before


def test_state_is_shared_with_neither_input_nor_another(rng):
    a, y = cube(rng, np.float64)
    other = streamed(a, y, cuts=[])
    before = other.fit(**ERRORS)
    hh.Accumulator().merge(other).add(a, y).add(a * y[..., None], y).fit().coef.fill(0)
    a[...] = y[...] = 1
    assert_identical_fits(other.fit(**ERRORS), before)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_does_not_pile_up(rng, dtype):
    """A dummy trap keeps its rank, and a constant gets no trend, over 131,000 pieces."""
    t = rng.integers(1900, 2025, 512)
    a = np.column_stack([t**0, t - 1960, t % 2, 1 - t % 2]).astype(dtype)
    y = (288 + rng.normal(size=(170, 1)) * (t - 1960) / 50).astype(dtype)
    y[:20] = rng.uniform(1, 300, (20, 1))
    part, total = streamed(a, y, cuts=range(1, 512)), hh.Accumulator()
    for _ in range(256):
        total.merge(part)
    fit, expected = total.fit(stderr=True), hh.fit(a.astype(float), y.astype(float), rcond=1e-12)
    assert (fit.rank == 3).all()
    assert (fit.nobs == 512 * 256).all()
    fitted = (fit.coef - expected.coef) @ a.T.astype(float)
    assert np.abs(fitted).max() < 30 * np.finfo(dtype).eps * 300
    assert (np.abs(fit.tvalues[:20, 1]) < 2).all()
