"""Half-lives agree with pandas and with direct weighted fits, over any length of series."""

import numpy as np
import pytest
from support import assert_same_bits, eps, is_single

import householder as hh

pytestmark = pytest.mark.usefixtures("isa")

ALL_FIELDS = {"residuals": True, "leverage": True, "r2": True}


def series(rng, m, dtype="float64", batch=(), n=3):
    a = rng.standard_normal((*batch, m, n))
    y = rng.standard_normal((*batch, m))
    if np.dtype(dtype).kind == "c":
        a, y = a + 1j * rng.standard_normal(a.shape), y + 1j * rng.standard_normal(y.shape)
    a[..., 0] = 1
    return a.astype(dtype), (a.sum(axis=-1) + y).astype(dtype)


def direct(a, y, ages, weights=1.0, **options):
    """The last window's fit in double precision, from the rows that still have any weight."""
    weights, wide = weights * 2.0 ** -np.minimum(ages, 900), np.result_type(a, float)
    return hh.fit(a.astype(wide), y.astype(wide), weights=weights, **options)


def assert_window(fit, row, expected, tolerance):
    assert (fit.rank[row], fit.nobs[row]) == (expected.rank, expected.nobs)
    for name in ("coef", "rss", "r2", "residuals", "leverage"):
        if (found := getattr(fit, name)) is not None:
            wanted = getattr(expected, name)
            wanted = wanted[-1] if name in ("residuals", "leverage") else wanted
            np.testing.assert_allclose(found[row], wanted, tolerance, tolerance, err_msg=name)


@pytest.mark.parametrize("window", [None, 30, 400])
@pytest.mark.parametrize("ridge", [0.0, [0, 0.5, 2]])
@pytest.mark.parametrize("irregular", [False, True])
def test_each_window_is_a_weighted_fit(rng, dtype, window, ridge, irregular):
    m, halflife = 1200, 6.5
    (a, y), weights, groups = series(rng, m, dtype), rng.uniform(0.5, 2, m), rng.integers(2, size=m)
    y[rng.random(m) < 0.1], weights[::17] = np.nan, 0
    by = 10**17 + np.cumsum(rng.integers(2, size=m)) if irregular else None
    options = {"ridge": ridge, "nan_policy": "omit", "min_rows": 8} | ALL_FIELDS
    fit = hh.fit_rolling(
        a, y, window, by=by, groups=groups, halflife=halflife, weights=weights, **options
    )
    assert fit.coef.dtype == dtype
    for row in (3, 30, *rng.integers(m, size=6), m - 1):
        own = np.flatnonzero(groups[: row + 1] == groups[row])
        ages = by[row] - by[own] if irregular else np.arange(len(own))[::-1]
        own, ages = own[ages < (window or m)], ages[ages < (window or m)]
        expected = direct(a[own], y[own], ages / halflife, weights[own], **options)
        assert_window(fit, row, expected, 200 * eps(dtype))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("window", [None, 50_000])
def test_a_mean_is_that_of_pandas_over_100_000_half_lives(rng, dtype, window):
    pd = pytest.importorskip("pandas")
    y = (288 + rng.standard_normal(100_001)).astype(dtype)
    y[rng.random(len(y)) < 0.05], y[0] = np.nan, 288
    fit = hh.fit_rolling(
        np.ones((len(y), 1), dtype), y, window, halflife=1, nan_policy="omit", min_rows=1
    )
    np.testing.assert_allclose(fit.coef[:, 0], pd.Series(y).ewm(halflife=1).mean(), 10 * eps(dtype))


def test_a_slope_is_that_of_pandas_over_100_000_half_lives(rng):
    pd = pytest.importorskip("pandas")
    a, y = series(rng, 200_001, n=2)
    x = pd.Series(a[:, 1]).ewm(halflife=2)
    fit = hh.fit_rolling(a, y, None, halflife=2)
    np.testing.assert_allclose(fit.coef[9:, 1], (x.cov(pd.Series(y)) / x.var())[9:], atol=1e-11)
    assert_window(fit, -1, direct(a, y, np.arange(len(y))[::-1] / 2), 1e-13)


def test_a_mean_over_dates_is_that_of_pandas(rng):
    pd = pytest.importorskip("pandas")
    dates = pd.Timestamp("2024") + pd.to_timedelta(np.cumsum(rng.exponential(1, 3000)), "D")
    y = pd.Series(rng.standard_normal(3000))
    fit = hh.fit_rolling(np.ones((3000, 1)), y, None, by=dates, halflife="4 days")
    np.testing.assert_allclose(
        fit.coef[:, 0], y.ewm(halflife="4 days", times=dates).mean(), atol=1e-11
    )


def fading_design(kind, a):
    """The last column varies in the first 40 rows alone. Returns how the others then give it."""
    early = np.arange(len(a)) < 40
    relation = {"dummy": (0, 0), "step": (1, 0), "held": (0.37, 0), "tied": (0.25, 0.5)}[kind]
    relation = np.array(relation, a.dtype)
    a[:, 2] = np.where(early, a[:, 2] if kind != "step" else 0, relation[0] + relation[1] * a[:, 1])
    return relation


@pytest.mark.parametrize("kind", ["dummy", "step", "held", "tied"])
@pytest.mark.parametrize(("halflife", "window"), [(0.2, None), (0.25, 900), (9, None)])
def test_a_column_last_seen_long_ago_keeps_its_rows_say(rng, dtype, kind, halflife, window):
    """In the limit, the recent rows fix two directions, and the old rows fit the third to that."""
    a, y = series(rng, 900, dtype)
    relation = fading_design(kind, a)
    fit = hh.fit_rolling(a, y, window, halflife=halflife, min_rows=1, **ALL_FIELDS)
    assert (fit.rank[45:] == 3).all()
    plain = hh.fit_rolling(a, y, window, halflife=halflife, min_rows=1)
    np.testing.assert_allclose(plain.coef[45:], fit.coef[45:], 1000 * eps(dtype), 1000 * eps(dtype))
    a, y = a.astype(np.result_type(a, float)), y.astype(np.result_type(a, float))
    for row in (700, 899):
        ages = np.arange(row + 1)[::-1] / halflife
        recent = direct(a[40 : row + 1, :2], y[40 : row + 1], ages[40:], **ALL_FIELDS)
        own = a[:40, 2] - a[:40, :2] @ relation
        last = direct(own[:, None], y[:40] - a[:40, :2] @ recent.coef, ages[:40] - ages[39]).coef
        coef = np.r_[recent.coef - last * relation, last]
        np.testing.assert_allclose(fit.coef[row], coef, atol=1000 * eps(dtype) * abs(coef).max())
        np.testing.assert_allclose(fit.leverage[row], recent.leverage[-1], atol=1000 * eps(dtype))
        np.testing.assert_allclose(fit.r2[row], recent.r2, atol=1000 * eps(dtype))


@pytest.mark.parametrize("halflife", [7, 30])
def test_weights_that_grow_slowly_keep_the_light_rows_say(rng, halflife):
    """Row by row, no weight is far from the one before, yet the first rows end up very light."""
    t = np.arange(100 * halflife)
    a = np.column_stack([np.ones(len(t)), t > 20, t])
    y, weights = a.sum(axis=1) + rng.standard_normal(len(t)), 2.0 ** (t / halflife)
    expected = hh.fit(a, y, weights=weights).coef
    for options in ({"weights": weights}, {"halflife": halflife}):
        fit = hh.fit_rolling(a, np.tile(y, (32, 1)), None, **options)
        np.testing.assert_allclose(fit.coef[0, -1], expected, atol=1e-8)


def test_light_rows_that_round_away_exactly_still_count_in_the_rank(rng, dtype):
    a, weights = np.ones((200, 5, 2), dtype), rng.uniform(1, 2, (200, 5))
    a[:, 0, 1], weights[:, 0], y = 0, 1e-30, rng.standard_normal((200, 5)).astype(dtype)
    rolled, whole = hh.fit_rolling(a, y, None, weights=weights), hh.fit(a, y, weights=weights)
    for coef in (rolled.coef[:, -1], whole.coef):
        np.testing.assert_allclose(coef[:, 0], y[:, 0], atol=100 * eps(dtype))


def test_many_dummies_of_ages_far_apart_keep_their_means(rng, dtype):
    eras = np.repeat(np.arange(30), 3)
    a, y = np.eye(30, dtype=dtype)[eras], series(rng, 90, dtype)[1]
    a[:, 0] = 1
    fit = hh.fit_rolling(a, y, None, by=eras * 5000, halflife=1)
    means = y.reshape(30, 3).mean(axis=1)
    assert fit.rank[-1] == 30
    np.testing.assert_allclose(
        fit.coef[-1], np.r_[means[0], means[1:] - means[0]], atol=100 * eps(dtype)
    )


@pytest.mark.parametrize("gap", [150, 1500, 5000])
def test_a_fit_outlasts_a_gap_of_thousands_of_half_lives(rng, dtype, gap):
    a, y = series(rng, 400, dtype)
    by, y[100:300] = np.cumsum(np.r_[np.ones(100), np.full(200, gap / 40), np.ones(100)]), np.nan
    options = {"by": by, "halflife": 5, "nan_policy": "omit"} | ALL_FIELDS
    fit, tolerance = hh.fit_rolling(a, y, None, **options), 200 * eps(dtype)
    assert (fit.rank[5:] == 3).all() and (fit.leverage[100:300] == 0).all()
    np.testing.assert_allclose(fit.coef[100:300], np.tile(fit.coef[99], (200, 1)), atol=tolerance)
    np.testing.assert_allclose(fit.r2[100:300], fit.r2[99], atol=tolerance)
    np.testing.assert_allclose(
        fit.rss[100:300], fit.rss[99] * 2.0 ** ((by[99] - by[100:300]) / 5), tolerance * gap,
        np.finfo(dtype).tiny,
    )  # fmt: skip
    # The first rows after it are met exactly, and the old ones settle what those leave open.
    np.testing.assert_allclose(fit.leverage[300:303], 1, atol=tolerance)
    for row in (300, 301, 302, 399):
        ages = np.where(np.arange(400) < 300, 120 + abs(by[99] - by) / 5, (by[row] - by) / 5)
        expected = direct(a[: row + 1], y[: row + 1], ages[: row + 1], nan_policy="omit")
        np.testing.assert_allclose(fit.coef[row], expected.coef, 10 * tolerance, 10 * tolerance)
    # A ridge does not fade, so in the gap it leaves only the mean.
    damped = hh.fit_rolling(a, y, None, ridge=[0, 1, 1], **options)
    mean = np.average(y[:100], weights=2.0 ** (by[:100] / 5))
    np.testing.assert_allclose(damped.coef[299], [mean, 0, 0], atol=tolerance)
    np.testing.assert_allclose(damped.r2[299], 0, atol=tolerance)


def test_a_dummy_trap_has_the_least_norm_and_names_what_it_leaves_open(rng, dtype):
    a, y = series(rng, 500, dtype, n=4)
    a[:, 2] = np.arange(500) % 2
    a[:, 3] = 1 - a[:, 2]
    fit = hh.fit_rolling(a, y, None, halflife=5, **ALL_FIELDS)
    assert (fit.rank[3:] == 3).all()
    assert_window(fit, -1, direct(a, y, np.arange(500)[::-1] / 5, **ALL_FIELDS), 200 * eps(dtype))
    hiding = hh.fit_rolling(a, y, None, halflife=5, undetermined="nan")
    assert (np.isnan(hiding.coef[3:]) == [True, False, True, True]).all()


def test_an_old_fill_value_fades_like_any_other_row(rng, dtype):
    a, y = series(rng, 3000, dtype)
    clean = hh.fit_rolling(a, y, None, halflife=1.2).coef[-1]
    a[5, 1] = y[9] = np.finfo(dtype).max
    spoilt = hh.fit_rolling(a, y, None, halflife=1.2)
    assert (spoilt.rank[12:] == 3).all()
    np.testing.assert_allclose(spoilt.coef[-1], clean, atol=500 * eps(dtype))


def test_units_do_not_matter(rng, dtype):
    a, y = series(rng, 300, dtype)
    fading_design("dummy", a)
    unit = 2.0 ** (80 if is_single(dtype) else 700)
    usual = hh.fit_rolling(a, y, None, halflife=2, r2=True)
    other = hh.fit_rolling(a * unit, y * unit, None, halflife=2, r2=True)
    np.testing.assert_allclose(other.coef[9:], usual.coef[9:], atol=1000 * eps(dtype))
    np.testing.assert_allclose(other.r2[9:], usual.r2[9:], atol=1000 * eps(dtype))


@pytest.mark.parametrize("window", [None, 150])
def test_a_bad_series_harms_no_other_and_never_fades(rng, dtype, window):
    a, y = series(rng, 300, dtype, (9,))
    fading_design("step", a[0])
    options = {"halflife": 1.5, "min_rows": 1} | ALL_FIELDS
    usual = hh.fit_rolling(a, y, window, workers=1, **options)
    a[2, 7, 1], y[3, 7] = np.inf, np.nan
    fading_design("dummy", a[4])
    y[6] = np.nan
    spoilt, end = hh.fit_rolling(a, y, window, workers=2, **options), 7 + (window or 300)
    for name in ("coef", "rss", "rank", "r2", "leverage"):
        assert_same_bits(getattr(spoilt, name)[[0, 1, 5, 7]], getattr(usual, name)[[0, 1, 5, 7]])
    assert np.isnan(spoilt.coef[2:4, 7:end]).all() and np.isnan(spoilt.leverage[2:4, 7:end]).all()
    assert (spoilt.rank[3, 7:] == 3).all() and np.isnan(spoilt.rss[2:4, 7:end]).all()
    assert (spoilt.rank[2, 7:end] == -1).all() and np.isfinite(spoilt.coef[2:4, end:]).all()


@pytest.mark.parametrize("shape", [(0, 5, 2), (0, 2), (1, 2), (5, 0)])
def test_any_size_may_be_zero(shape):
    a, y = np.ones(shape), np.ones(shape[:-1])
    for by in (None, np.arange(shape[-2])):
        fit = hh.fit_rolling(a, y, None, by=by, halflife=1e-3, **ALL_FIELDS)
        assert fit.coef.shape == shape


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"stderr": True}, ValueError, "stderr is not defined with halflife"),
        ({"cov": "unscaled"}, ValueError, "cov is not defined with halflife"),
        ({"halflife": 0}, ValueError, "halflife must be positive"),
        ({"halflife": np.nan}, ValueError, "halflife must be finite"),
        ({"halflife": [1, 2]}, TypeError, "halflife must be one real number"),
        ({"halflife": 1e-20}, ValueError, "halflife=1e-20 is too short"),
        ({"halflife": "2D"}, TypeError, "halflife='2D' .* by="),
        ({"by": np.arange(3).astype("M8[D]")}, TypeError, "halflife must be a duration"),
        ({"by": [0, 2, 1]}, ValueError, "never decrease"),
        ({"weights": [1, -1, 1]}, ValueError, "negative"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        hh.fit_rolling(np.ones((3, 1)), [1, 2, 3], None, **({"halflife": 2} | options))


@pytest.mark.parametrize("gap", [70, 85, 97])
def test_a_moving_mean_explains_nothing_after_a_long_gap(rng, gap):
    times = np.r_[:20, 20.0 + gap]
    fit = hh.fit_rolling(np.ones((21, 1)), rng.normal(size=21), None, by=times, halflife=1, r2=True)
    assert not abs(fit.r2[-1]) > 1e-12 and np.isfinite(fit.r2[1:-1]).all()


@pytest.mark.parametrize(
    ("window", "options"),
    [(None, {"halflife": 300}), (250, {}), (None, {}), (250.5, {"by": np.arange(3000)})],
    ids=["half-life", "sliding", "expanding", "span"],
)
def test_long_windows_keep_a_large_level_in_single_precision(rng, window, options):
    a = np.c_[np.ones(3000), rng.normal(size=3000)].astype("f")
    pressure = (101325 + rng.normal(size=3000)).astype("f")
    fit = hh.fit_rolling(a, pressure, window, **options)
    exact = hh.fit_rolling(a.astype(float), pressure.astype(float), window, **options)
    assert fit.coef.dtype == fit.rss.dtype == np.float32
    np.testing.assert_allclose(fit.coef[250:, 0], exact.coef[250:, 0], rtol=2.0**-22)
    np.testing.assert_allclose(fit.rss[250:], exact.rss[250:], rtol=1e-5)
    with pytest.raises(ValueError, match="negative"):
        hh.fit_rolling(a, pressure, window, weights=a[:, 1], **options)
