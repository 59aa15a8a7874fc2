"""Smoothly graded weights lose nothing against LAPACK's QR, and never change the rank."""

import pickle

import numpy as np
import pytest
from support import assert_close, assert_same_bits, eps, is_single
from support.designs import exact_values
from support.routes import every_route

import householder as hh

linalg = pytest.importorskip("scipy.linalg")

WEIGHTS = {
    "forgetting": lambda t: np.exp(30 * (t / t[-1] - 1)),
    "gaussian": lambda t: np.exp(-0.5 * ((t - t.mean()) / 0.15) ** 2),
    "tricube": lambda t: np.clip(1 - np.abs((t - t.mean()) / 0.6) ** 3, 0, None) ** 3,
}


def seasons(rng, dtype, years, step=1):
    """A trend and two harmonics. The years' origin takes all but a few digits in either type."""
    t = np.arange(0, 365 * years, step) / 365
    origin = 2000 if is_single(dtype) else 2000 * 2.0**29
    waves = [wave(2 * np.pi * k * t) for k in (1, 2) for wave in (np.cos, np.sin)]
    a = np.column_stack([np.ones_like(t), origin + t, *waves])
    y = 5 + 0.2 * t + np.cos(2 * np.pi * t) + 0.1 * rng.standard_normal(len(t))
    if np.dtype(dtype).kind == "c":
        a, y = a * 1j ** np.arange(6), y + 0.1j * rng.standard_normal(len(t))
    return t, a.astype(dtype), y.astype(dtype)


def slope_by_lapack(a, y, weights):
    roots = np.sqrt(weights).astype(a.real.dtype)
    q, r = linalg.qr(a * roots[:, None], mode="economic")
    return linalg.solve_triangular(r, q.conj().T @ (y * roots))[1]


def lapacks_error(rng, a, y, weights, slope):
    """One error is a matter of luck, so this is the worst in several orders of the rows."""
    cases = [*orders(rng, len(y)).values(), *(rng.permutation(len(y)) for _ in range(10))]
    return max(abs(slope_by_lapack(a[i], y[i], weights[i]) - slope) for i in cases)


def exact_slope(a, y, weights):
    """With its unscaled error. Moving the origin is exact, and leaves a mild condition."""
    wide = a.astype(complex)
    wide[:, 1] -= wide[0, 1]
    error = np.linalg.norm(np.linalg.pinv(wide * np.sqrt(weights)[:, None])[1])
    return slope_by_lapack(wide, y.astype(complex), weights), error


def orders(rng, m):
    return {"rising": np.arange(m), "falling": np.arange(m)[::-1], "mixed": rng.permutation(m)}


@pytest.mark.parametrize(
    "kind, years", [("forgetting", 5), ("forgetting", 3), ("gaussian", 3), ("tricube", 3)]
)
def test_a_trend_keeps_lapacks_digits(isa, rng, dtype, kind, years):
    t, a, y = seasons(rng, dtype, years)
    weights = WEIGHTS[kind](t)
    slope, error = exact_slope(a, y, weights)
    theirs = lapacks_error(rng, a, y, weights, slope)
    for order, rows in orders(rng, len(t)).items():
        for name, fit in every_route(a[rows], y[rows], weights=weights[rows], stderr="unscaled"):
            assert fit.rank == 6, (name, order)
            assert abs(fit.coef[1] - slope) <= 10 * theirs, (name, order)
            assert abs(fit.stderr[1] / error - 1) < 0.1, (name, order)


def test_a_ridge_on_the_seasons_leaves_the_trend_its_digits(isa, rng, dtype):
    t, a, y = seasons(rng, dtype, 5)
    weights, ridge = WEIGHTS["forgetting"](t), np.array([0, 0, 1e-3, 1e-3, 1e-9, 1e-9])
    stacked = (
        np.r_[a, np.eye(6, dtype=dtype)[2:]],
        np.r_[y, np.zeros(4, dtype)],
        np.r_[weights, ridge[2:]],
    )
    wide = stacked[0].astype(complex)
    wide[:, 1] -= wide[0, 1] * wide[:, 0]
    slope = slope_by_lapack(wide, stacked[1].astype(complex), stacked[2])
    theirs = lapacks_error(rng, *stacked, slope)
    for name, fit in every_route(a, y, weights=weights, ridge=ridge):
        assert abs(fit.coef[1] - slope) <= 10 * theirs, name


@pytest.mark.parametrize("years", [1, 2])
def test_a_rank_that_only_the_light_rows_show(isa, rng, dtype, years):
    t, a, y = seasons(rng, dtype, years)
    weights = WEIGHTS["forgetting"](t)
    assert hh.fit(a, y).rank == 6
    for order, rows in orders(rng, len(t)).items():
        for columns in ([0, 1, 2, 3, 4, 5], [0, 1, 2, 3, 4, 5, 2]):
            for name, fit in every_route(a[rows][:, columns], y[rows], weights=weights[rows]):
                assert fit.rank == 6, (name, order, len(columns))
                assert fit.rss < 2 * 0.02 * weights.sum(), (name, order, len(columns))


def test_that_rank_survives_gaps_pickles_and_chunks(rng):
    t, a, y = seasons(rng, np.float32, 1)
    weights, total = WEIGHTS["forgetting"](t), hh.Accumulator()
    y[::50] = np.nan
    assert hh.fit(a, y, weights=weights, nan_policy="omit").rank == 6
    hidden = np.ma.masked_array(weights, t < 0.6)
    assert hh.fit(a, y, weights=hidden, nan_policy="omit").rank == 5
    for rows in np.array_split(np.arange(len(t)), 70):
        total.add(a[rows], y[rows], weights=weights[rows], nan_policy="omit")
        total = pickle.loads(pickle.dumps(total))
    assert total.fit().rank == 6
    assert np.isfinite(total.fit(undetermined="nan").coef).all()
    da, lazy = pytest.importorskip("dask.array"), pytest.importorskip("householder.dask")
    chunked = lazy.fit(da.from_array(a, (60, 6)), y, weights=weights, nan_policy="omit")
    assert chunked.rank.compute() == 6


def test_a_raised_rank_changes_no_neighbour(isa, rng, dtype):
    t, a, y = seasons(rng, dtype, 1)
    designs = np.stack([a, a[:, [0, 2, 2, 3, 4, 5]], a])
    weights = np.stack([np.ones_like(t), 1 / (1e-9 + t), WEIGHTS["forgetting"](t)])
    together = hh.fit(designs, y, weights=weights)
    assert together.rank.tolist() == [6, 5, 6]
    weights[2] = 1
    assert_same_bits(hh.fit(designs, y, weights=weights).coef[:2], together.coef[:2])


@pytest.mark.parametrize("m", [8, 30, 300])
def test_weights_do_not_raise_the_rank(isa, rng, dtype, m):
    level, u = np.arange(m) % 3, np.linspace(0, 1, m)
    a = np.column_stack([np.ones(m), level == 0, level == 1, level == 2, rng.standard_normal(m)])
    a, y = a.astype(dtype), rng.standard_normal(m).astype(dtype)
    for weights in (np.exp(-30 * u), np.exp(30 * u), *10 ** rng.uniform(-8, 8, (4, m))):
        for name, fit in every_route(a, y, weights=weights):
            assert fit.rank == 4, name


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_heavy_rows_that_differ_by_little_are_both_obeyed(isa, dtype):
    a = np.array([[1, 1], [1, 1 + 64 * eps(dtype)], [1, 0], [1, 2]], dtype)
    y, weights = np.array([0, 64 * eps(dtype), 5, -5], dtype), np.array([1e60, 1e60, 1, 1])
    for name, fit in every_route(a, y, weights=weights):
        np.testing.assert_allclose(fit.coef, [-1, 1], rtol=0.1, err_msg=name)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("kind", ["variances", "counts"])
def test_weights_over_many_decades(isa, rng, dtype, kind):
    x = rng.permutation(np.linspace(0, 1, 60))
    a, y = np.vander(x, 4, increasing=True).astype(dtype), np.exp(x).astype(dtype)
    weights = 10 ** rng.uniform(-9, 9, 60) if kind == "variances" else np.exp(-25 * x)
    exact = exact_values(a, y, weights)
    fits = dict(every_route(a, y, weights=weights))
    fits["fit_poly"] = hh.fit_poly(a[:, 1], y, 3, weights=weights)
    roots = np.sqrt(weights / weights.max())
    for name, fit in fits.items():
        assert fit.rank == 4, name
        assert_close((roots * (a @ fit.coef)).astype(dtype), roots * exact, name)


@pytest.mark.parametrize("dtype", ["float32", "complex64"])
def test_windows_under_shuffled_kernel_weights(isa, rng, dtype):
    t, a, y = seasons(rng, dtype, 3, step=5)
    rows, window = rng.permutation(len(t)), 60
    a, y, weights = a[rows], y[rows], WEIGHTS["gaussian"](t)[rows]
    fit = hh.fit_rolling(a, y, window, weights=weights, stderr=True, residuals=True, leverage=True)
    assert fit.coef.dtype == dtype and fit.stderr.dtype == fit.leverage.dtype == np.float32
    for end in range(window, len(t) + 1, 7):
        used = slice(end - window, end)
        slope, _ = exact_slope(a[used], y[used], weights[used])
        assert fit.rank[end - 1] == 6
        assert abs(fit.coef[end - 1, 1] - slope) < 0.01 * fit.stderr[end - 1, 1]


def test_a_refit_in_double_precision_changes_no_other_fit(isa, rng):
    a, y = rng.standard_normal((90, 3), np.float32), rng.standard_normal((4, 90), np.float32)
    mild, labels = rng.uniform(1, 2, y.shape), np.arange(90) // 30
    stiff = mild.copy()
    stiff[1, 70] = 1e9
    calls = {
        lambda w: hh.fit(a, y, weights=w): np.s_[::2],
        lambda w: hh.fit_groups(a, y, labels, weights=w)[1]: np.s_[:, :2],
        lambda w: hh.fit_rolling(a, y, 20, weights=w): np.s_[:, :70],
    }
    for call, others in calls.items():
        assert_same_bits(call(stiff).coef[others], call(mild).coef[others])


@pytest.mark.parametrize("dtype", ["float32", "complex64"])
def test_a_weighted_stream_in_single_precision_keeps_its_digits_and_its_type(rng, dtype):
    t, a, y = seasons(rng, dtype, 5, step=3)
    weights, total = WEIGHTS["forgetting"](t) * 1e13, hh.Accumulator()
    weights[:9] = 1
    total.add(a[:9], y[:9])
    for rows in np.array_split(np.arange(9, len(t)), 70):
        total = pickle.loads(pickle.dumps(total.add(a[rows], y[rows], weights=weights[rows])))
    fit, slope = total.fit(cov=True, stderr=True), exact_slope(a, y, weights)[0]
    assert fit.coef.dtype == fit.cov.dtype == dtype and fit.rss.dtype == np.float32
    assert abs(fit.coef[1] - slope) <= lapacks_error(rng, a, y, weights, slope)
    with pytest.raises(TypeError, match=f"works in {dtype}"):
        total.add(a.astype(complex), y)
    wide = hh.Accumulator().add(np.zeros((1, 6), complex), [0]).merge(total).fit()
    assert wide.coef.dtype == complex and abs(wide.coef[1] - fit.coef[1]) < 0.01 * fit.stderr[1]


def test_a_slope_beside_a_rounded_dependence_keeps_its_error(isa, rng):
    u, v, slope = rng.standard_normal((3, 200), np.float32)
    a, y = np.column_stack([u, v, 0.3 * u + 0.7 * v, slope]), slope + rng.standard_normal(200)
    y, weights = y.astype(np.float32), np.exp(np.linspace(0, 12, 200))
    expected = hh.fit(a[:, [0, 1, 3]].astype(float), y, weights=weights, stderr=True)
    for name, fit in every_route(a, y, weights=weights, stderr=True):
        assert np.isnan(fit.stderr[:3]).all(), name
        np.testing.assert_allclose(fit.stderr[3], expected.stderr[2], 1e-3, err_msg=name)


def test_stiff_weights_give_no_error_to_an_undetermined_coefficient(isa, rng, dtype):
    levels = rng.permutation(np.arange(31) % 14)
    a = np.column_stack([np.ones(31), np.eye(14)[levels], rng.standard_normal(31)]).astype(dtype)
    y, weights = rng.standard_normal(31).astype(dtype), np.exp(-np.arange(31.0))
    for name, fit in every_route(a, y, weights=weights, stderr=True, cov=True):
        assert np.isnan(fit.stderr).tolist() == [True] * 15 + [False], name
        assert np.isnan(fit.cov).sum() == 16**2 - 1, name
