"""`fit_bounded` and `nnls`: known answers, keywords, refusals, and systems that stay apart."""

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal
from support.optimality import assert_optimal, exponentials, mixtures, spectra

import householder as hh
from householder._runtime import blocks
from householder._runtime.routes import routes

T = np.array([[1.0, 0], [1, 1], [1, 2]])
t = np.array([1.0, 2, 4])
FIELDS = "coef", "rss", "rank", "nobs", "converged", "iterations"
each_type = pytest.mark.parametrize("real", [np.float32, np.float64])


def assert_same_bits(fit, other, ours=..., theirs=...):
    for field in FIELDS:
        assert getattr(fit, field)[ours].tobytes() == getattr(other, field)[theirs].tobytes(), field


def alone_and_in_batches(rng, real, a, y):
    """The arguments, and the index of the system among their results."""
    designs, sides = rng.random((37, *a.shape)).astype(real), rng.random((37, len(y))).astype(real)
    designs[17], sides[17] = a, y
    return [(designs[17], sides[17], ()), (designs[17], sides, 17), (designs, sides, 17)]


@each_type
def test_nnls_holds_a_falling_slope_at_zero(isa, rng, real):
    for a, b, at in alone_and_in_batches(rng, real, T, [4, 2, 1]):
        x, rnorm = hh.nnls(a, b, vector=True)
        assert x.dtype == rnorm.dtype == real
        assert_allclose(x[at], [7 / 3, 0], rtol=10 * np.finfo(real).eps)
        assert_allclose(rnorm[at], 2.160247, rtol=1e-6)


@each_type
def test_coefficients_at_bounds_equal_them(isa, rng, real):
    for a, y, at in alone_and_in_batches(rng, real, T, t):
        fit = hh.fit_bounded(a, y, 0, 1)
        assert_array_equal(fit.coef[at], [1, 1])
        assert_allclose(fit.rss[at], 1, rtol=100 * np.finfo(real).eps)
        assert (fit.rank[at], fit.nobs[at], fit.converged[at], fit.stderr) == (0, 3, True, None)
        assert_array_equal(hh.fit_bounded(a, y, [1.3, 0], [2, 0.7]).coef[at][1], real(0.7))


@each_type
def test_decaying_exponentials(isa, rng, real):
    nnls = pytest.importorskip("scipy.optimize").nnls
    design = exponentials()
    decay = mixtures(rng, design, 1)[0]
    for a, b, at in alone_and_in_batches(rng, real, design, decay):
        rnorm = hh.nnls(a, b, vector=True)[1][at]
        assert_allclose(rnorm, nnls(design, decay)[1], rtol=1000 * np.finfo(real).eps)


def test_without_bounds_it_is_fit(rng):
    a, y = rng.standard_normal((9, 20, 5)), rng.standard_normal((9, 20))
    y[0] = 0
    a[1, :, 4] = a[1, :, 0]
    bounded, plain = hh.fit_bounded(a, y, -np.inf), hh.fit(a, y)
    assert_array_equal(bounded.rank, plain.rank)
    assert_allclose(bounded.rss, plain.rss, rtol=1e-13)
    assert_allclose(bounded.coef[2:], plain.coef[2:], atol=1e-14)


def test_equal_bounds_fix_a_coefficient():
    fit = hh.fit_bounded(T, t, [0.1, -np.inf], [0.1, np.inf])
    assert (fit.coef[0], fit.rank) == (0.1, 1)
    assert_allclose(fit.coef[1], 1.94)
    assert_array_equal(hh.fit_bounded(T, t, [1, 2], [1, 2], total=3).coef, [1, 2])


@each_type
def test_a_total_that_the_bounds_only_just_allow(real):
    a, y = spectra(30, 10).astype(real), np.ones(30, real)
    for bounds in (0.1, 1), (0, 0.1):
        fit = hh.fit_bounded(a, y, *bounds, total=1)
        assert fit.converged
        assert_allclose(fit.coef, 0.1, rtol=30 * np.finfo(real).eps)


def test_a_column_of_zeros_takes_up_the_rest_of_a_total():
    a = np.column_stack([spectra(30, 3), np.zeros(30)])
    shares = [0.25, 0.125, 0, 0.625]
    assert_allclose(hh.fit_bounded(a, a @ shares, total=1).coef, shares, atol=1e-14)


def test_constraints_broadcast_and_add_batch_axes():
    upper, total = np.array([1.0, 2, 3])[:, None, None], [1, 2]
    fit = hh.fit_bounded(T, t, upper=upper, total=total)
    assert fit.coef.shape == (3, 2, 2)
    for i, j in np.ndindex(3, 2):
        alone = hh.fit_bounded(T, t, upper=upper[i].item(), total=total[j])
        assert_allclose(fit.coef[i, j], alone.coef, atol=1e-15)


@each_type
@pytest.mark.parametrize("total", [None, 1])
@pytest.mark.parametrize("own", ["weights", "ridge", "gaps", "nothing"])
@pytest.mark.parametrize("design", [spectra(40, 5), exponentials(8, 11)], ids=["tall", "wide"])
def test_weights_ridge_and_gaps_are_scaled_added_and_removed_rows(rng, real, design, own, total):
    (m, n), count = design.shape, 21
    a, y = design.astype(real), mixtures(rng, design, count).astype(real)
    weights = rng.uniform(0.1, 2, (count, m) if own == "weights" else m)
    weights[..., 2] = 0
    ridge = rng.choice([0, 0.01, 2], (count, n) if own == "ridge" else n)
    gaps = rng.random(y.shape) < (0.05 if own == "gaps" else 0)
    gappy = np.ma.masked_array(np.where(weights == 0, np.inf, y).astype(real), gaps)
    fit = hh.fit_bounded(a, gappy, total=total, weights=weights, ridge=ridge, nan_policy="omit")

    roots = np.sqrt(weights * ~gaps)
    penalties = np.broadcast_to(np.sqrt(ridge)[..., None] * np.eye(n), (count, n, n))
    stacked = np.concatenate([a * roots[..., None], penalties], axis=1)
    assert_optimal(stacked, np.pad(y * roots, [(0, 0), (0, n)]), fit.coef, total=total)
    rss = (((y - fit.coef.astype(float) @ a.T) * roots) ** 2).sum(-1)
    assert_allclose(fit.rss, rss, rtol=2000 * np.finfo(real).eps)
    assert_array_equal(fit.nobs, np.count_nonzero(roots, axis=-1))


def test_axis_and_min_rows(rng):
    a = spectra(12, 3)
    y = mixtures(rng, a, 20).reshape(4, 5, 12)
    y[1, 2, 3:] = np.nan
    options = {"total": np.arange(1, 6), "nan_policy": "omit", "min_rows": 4}
    first = hh.fit_bounded(a, np.moveaxis(y, -1, 0).copy(), axis=0, **options)
    assert_allclose(first.coef, hh.fit_bounded(a, y, **options).coef, atol=1e-14)
    assert_array_equal(np.argwhere(np.isnan(first.rss)), [[1, 2]])
    assert first.nobs[1, 2] == 3


def test_nnls_takes_the_shapes_of_lstsq(rng):
    a, b = rng.standard_normal((2, 7, 3)), rng.standard_normal((2, 7, 4))
    x, rnorm = hh.nnls(a, b)
    assert (x.shape, rnorm.shape) == ((2, 3, 4), (2, 4))
    for i, k in np.ndindex(2, 4):
        alone = hh.nnls(a[i], b[i, :, k])
        assert_allclose(x[i, :, k], alone[0], atol=1e-14)
        assert_allclose(rnorm[i, k], alone[1])
    assert_allclose(hh.nnls(T.astype(">i2")[::-1], [1, 2, 4])[0], [7 / 3, 0])


def test_empty_shapes():
    assert_array_equal(hh.nnls(np.empty((0, 3)), np.empty(0))[0], np.zeros(3))
    assert_allclose(hh.nnls(np.empty((3, 0)), np.ones(3))[1], 3**0.5)
    assert hh.nnls(T, np.empty((3, 0)))[0].shape == (2, 0)
    assert hh.fit_bounded(T, np.empty((0, 3)), total=1).coef.shape == (0, 2)
    assert np.isnan(hh.fit_bounded(np.empty((0, 2)), np.empty(0)).coef).all()


@each_type
@pytest.mark.parametrize("shared", [False, True])
def test_a_system_that_cannot_start_is_nan_and_harms_no_other(isa, rng, real, shared):
    a = spectra(20, 4).astype(real)
    y, total, lower = mixtures(rng, a, 40).astype(real), np.ones(40), np.zeros((40, 1))
    a = a if shared else np.tile(a, (40, 1, 1))
    clean = hh.fit_bounded(a, y, lower, total=total)
    y[3, 5], y[8, 0], total[11], lower[12] = np.nan, np.inf, np.nan, np.nan
    bad = np.isin(np.arange(40), [3, 8, 11, 12] if shared else [3, 8, 11, 12, 20])
    if not shared:
        a[20, 1, 1] = np.inf
    fit = hh.fit_bounded(a, y, lower, total=total)
    assert_same_bits(fit, clean, ~bad, ~bad)
    assert np.isnan(fit.coef[bad]).all()
    assert np.isnan(fit.rss[bad]).all()
    assert not fit.converged[bad].any()
    assert shared or fit.rank[20] == -1


@each_type
@pytest.mark.parametrize("total", [None, 1])
@pytest.mark.parametrize("design", [spectra(), exponentials(16, 20)], ids=["tall", "wide"])
def test_bits_depend_on_neither_neighbours_nor_workers(isa, rng, real, design, total):
    a, y = design.astype(real), mixtures(rng, design, 2000).astype(real)
    y[::7, 3], y[::11], y[::13] = np.nan, 0, np.nan
    options = {"upper": 0.6, "total": total, "nan_policy": "omit"}
    fit, order = hh.fit_bounded(a, y, workers=1, **options), rng.permutation(len(y))
    assert_same_bits(fit, hh.fit_bounded(a, y[order], workers=2, **options), order)
    calls = []
    assert_same_bits(
        fit, hh.fit_bounded(a, y, progress=lambda *done: calls.append(done), **options)
    )
    assert calls[-1] == (2000, 2000)


@pytest.mark.parametrize("total", [None, 1])
def test_running_out_of_steps_warns_once_and_keeps_the_constraints(rng, total):
    a = exponentials()
    y = mixtures(rng, a, 30)
    with pytest.warns(hh.ConvergenceWarning, match="max_iter=3") as caught:
        fit = hh.fit_bounded(a, y, total=total, max_iter=3)
    assert len(caught) == 1
    assert str(caught[0].message).startswith(f"{np.count_nonzero(~fit.converged)} of 30")
    assert fit.iterations.max() == 3
    assert (fit.coef >= 0).all()
    assert total is None or np.allclose(fit.coef.sum(-1), 1)
    assert_allclose(fit.rss, ((y - fit.coef @ a.T) ** 2).sum(-1))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"lower": [0, 2], "upper": 1}, ValueError, r"bound 2 .* bound 1, for coefficient 1$"),
        ({"lower": [[0], [2]], "upper": 1}, ValueError, r"coefficient 0 of system \(1,\)"),
        ({"lower": np.inf}, ValueError, "no number lies between"),
        ({"upper": 0.4, "total": 1}, ValueError, "total=1: .* from 0.0 to 0.8"),
        ({"total": [1, -1]}, ValueError, r"of system \(1,\) cannot add up to total=-1"),
        ({"total": np.inf}, ValueError, "total=inf"),
        ({"total": np.nan}, ValueError, "total must not be NaN"),
        ({"upper": np.nan}, ValueError, "for no bound, pass np.inf"),
        ({"lower": None}, (TypeError, ValueError), "lower"),
        ({"lower": [0, 0, 0]}, LinAlgError, r"lower has shape \(3,\)"),
        ({"lower": np.zeros((3, 2)), "total": [1, 1]}, LinAlgError, "batch axes of total"),
        ({"upper": 1j}, TypeError, "upper must be real"),
        ({"weights": [1, -1, 1]}, ValueError, "weights must not be negative"),
        ({"ridge": -1}, ValueError, "ridge"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"stderr": True}, TypeError, "stderr"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        hh.fit_bounded(T, t, **options)


def test_data_that_are_refused():
    for call in hh.fit_bounded, hh.nnls:
        with pytest.raises(TypeError, match=f"{call.__name__} takes real data"):
            call(T, t * 1j)
    with pytest.raises(ValueError, match="nan_policy"):
        hh.fit_bounded(T, [1, np.nan, 2], nan_policy="raise")
    with pytest.raises(ValueError, match="beyond the range of float32"):
        hh.fit_bounded(np.float32(T), np.float32(t), 1e300)


def test_bounds_labelled_in_another_order_get_a_warning():
    pd = pytest.importorskip("pandas")
    with pytest.warns(UserWarning, match="different orders"):
        hh.fit_bounded(pd.DataFrame(T, columns=["u", "v"]), t, upper=pd.Series({"v": 1, "u": 2}))


@pytest.mark.parametrize("total", [None, 1])
@pytest.mark.parametrize("count", [3, 200])
def test_residuals_leverage_and_r2(rng, monkeypatch, count, total):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 90 * 5 * 5 * 8)
    a, weights = spectra(14, 5), rng.uniform(0.5, 2, 14)
    y, upper = mixtures(rng, a, count, 0.05), rng.uniform(0.4, 1, (count, 1))
    y[1, 4] = np.nan
    options = {"total": total, "weights": weights, "ridge": 0.01, "nan_policy": "omit", "axis": 0}
    fit = hh.fit_bounded(a, y.T, 0, upper, residuals=True, leverage=True, r2=True, **options)
    assert_allclose(fit.residuals.T, y - fit.coef @ a.T, atol=1e-14)
    spread = (y[0] - np.average(y[0], weights=weights)) ** 2 @ weights
    assert_allclose(fit.r2[0], 1 - fit.rss[0] / spread)
    assert fit.leverage[4, 1] == 0
    for row in 0, 7:
        nudged = hh.fit_bounded(a, (y + 1e-7 * np.eye(14)[row]).T, 0, upper, **options)
        assert_allclose(fit.leverage[row], (nudged.coef - fit.coef) @ a[row] / 1e-7, atol=1e-6)


@each_type
@pytest.mark.parametrize("design", [spectra(101), exponentials(), exponentials(61, 45)])
@pytest.mark.parametrize("weighted", [False, True])
def test_both_routes_agree_on_several_shared_designs(isa, rng, real, design, weighted):
    weights = np.r_[0, np.geomspace(1e-3, 1, len(design) - 1)] if weighted else None
    a = np.stack([design, 3 * design[::-1], design * np.nan]).astype(real)[:, None]
    y = np.stack([mixtures(rng, one, 99) for one in (design, design[::-1], design)]).astype(real)
    with routes() as taken:
        shared = hh.fit_bounded(a, y, weights=weights, progress=lambda *done: None)
    assert {job.route for job in taken} == {"bounded_series"}
    with routes("fit_bounded"):
        own = hh.fit_bounded(a, y, weights=weights)
    roots = np.sqrt(weights) if weighted else np.ones(len(design))
    assert_optimal(a[:2] * roots[:, None], y[:2] * roots, shared.coef[:2])
    assert_allclose(shared.rss, own.rss, rtol=1e-10 if real is np.float64 else 1e-3)
    assert (shared.rank[2] == -1).all()
