"""Residuals, leverage, r2 and the sandwich errors, on every route."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import LAYOUTS, LINE_DESIGN, LINE_VALUES, assert_close, assert_same_bits, is_single
from support.diagnostics import PER_ROW, assert_statistics, expected_statistics
from support.fits import random_problem, with_gaps

import householder as hh
from householder._runtime import blocks
from householder._runtime.routes import routes

FORMS = ["HC0", "HC1", "HC2", "HC3"]
FIELDS = ["coef", "stderr", "cov", *PER_ROW]


def everything(form="HC3"):
    return {**PER_ROW, "stderr": form, "cov": form}


def test_the_line(isa, dtype):
    a, y = LINE_DESIGN.astype(dtype), LINE_VALUES.astype(dtype)
    fit = hh.fit(a, y, stderr="HC0", cov="unscaled", **PER_ROW)
    assert_close(fit.residuals, [1 / 6, -1 / 3, 1 / 6])
    assert_close(fit.leverage, [5 / 6, 1 / 3, 5 / 6])
    assert_close(fit.r2, 27 / 28)
    assert_close(fit.cov, [[5 / 6, -1 / 2], [-1 / 2, 1 / 2]])
    assert (fit.residuals.dtype, fit.leverage.dtype) == (dtype, fit.rss.dtype)
    np.testing.assert_allclose(fit.stderr, [0.180021, 0.117851], 1e-5)
    np.testing.assert_allclose(hh.fit(a, y, stderr="HC3").stderr, [0.866025, 0.707107], 1e-5)
    np.testing.assert_allclose(hh.fit(a, y, stderr=True).pvalues, [0.267720, 0.121038], 1e-5)


@pytest.mark.parametrize(
    "shape", [(9, 1), (21, 12, 3), (2, 3, 70, 8), (701, 5), (17, 150, 13), (3, 300, 101)], ids=str
)
def test_each_shape_with_weights_and_gaps(isa, dtype, rng, shape):
    a, y, weights = random_problem(rng, shape, dtype)
    assert_statistics(hh.fit(a, y, **everything()), expected_statistics(a, y, form="HC3"))
    a, y = with_gaps(rng, a, 0.05 / shape[-1]), with_gaps(rng, y, 0.05)
    weights = with_gaps(rng, with_gaps(rng, weights, 0.03, 0), 0.03)
    fit = hh.fit(a, y, weights=weights, nan_policy="omit", **everything("HC1"))
    assert_statistics(fit, expected_statistics(a, y, weights, form="HC1"))
    fit = hh.fit(a, y, weights=weights, ridge=3.0, nan_policy="omit", **PER_ROW)
    assert_statistics(fit, expected_statistics(a, y, weights, 3.0))


@pytest.mark.parametrize("shape", [(37, 5, 1), (5, 7, 32, 8), (35, 41, 13), (9, 3)], ids=str)
@pytest.mark.parametrize("layout", ["fortran", "reversed"])
def test_small_fits_need_only_one_pass(isa, dtype, rng, shape, layout):
    a, y, _ = random_problem(rng, shape, dtype)
    if len(shape) > 2:
        a[1, ..., -1], a[2, ..., 0, 0], y[3, ..., 1] = a[1, ..., 0], np.nan, np.inf
        a[4] *= np.finfo(dtype).max ** 0.6
    twice = hh.fit(a, y, stderr=True, residuals=True, leverage=True)
    with routes("fit_small") as taken:
        once = hh.fit(LAYOUTS[layout](a), LAYOUTS[layout](y), residuals=True, leverage=True)
        residuals = hh.fit(a, y, residuals=True).residuals
        leverage = hh.fit(a, np.moveaxis(y, -1, 0), axis=0, leverage=True).leverage
    assert [job.route for job in taken] == ["fit_small"] * 3
    for name in ("coef", "residuals", "leverage"):
        close = 3000 * np.finfo(dtype).eps
        np.testing.assert_allclose(getattr(once, name), getattr(twice, name), close, close)
    assert_same_bits(residuals, once.residuals)
    assert_same_bits(np.moveaxis(leverage, 0, -1), once.leverage)


@pytest.mark.parametrize("route", ["fit_lanes", "fit_parts", "fit_matrix"])
@pytest.mark.parametrize("designs", [(), (2, 1), (11,)], ids=str)
def test_each_route_and_shared_design(isa, dtype, rng, route, designs):
    a, _, weights = random_problem(rng, (*designs, 45, 5), dtype)
    y = random_problem(rng, (2, 11, 45, 1), dtype)[1]
    expected = expected_statistics(a, y, weights, form="HC2")
    with routes(route):
        fit = hh.fit(a, y, weights=weights, **everything("HC2"))
        alone = hh.fit(a, y, weights=weights, residuals=True)
    assert_statistics(fit, expected)
    assert_statistics(alone, expected)


def test_each_pair_of_kinds(rng):
    a, y, _ = random_problem(rng, (5, 20, 3), np.dtype(float))
    for first in [True, "unscaled", *FORMS]:
        for second in [True, "unscaled", *FORMS]:
            fit = hh.fit(a, y, stderr=first, cov=second)
            assert_close(fit.stderr, hh.fit(a, y, stderr=first).stderr)
            assert_close(fit.cov, hh.fit(a, y, cov=second).cov)
    assert np.isnan(hh.fit(a[:, :3], y[:, :3], stderr="unscaled", cov="HC0").cov).all()
    assert np.isnan(hh.fit(a[:, :3], y[:, :3], stderr="HC0").stderr).all()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_and_axis(rng, layout):
    a, y, weights = random_problem(rng, (3, 6, 14, 2), np.dtype(float))
    y = with_gaps(rng, y)
    expected = expected_statistics(a, y, weights, form="HC0")
    for name in ("residuals", "leverage"):
        expected[name] = np.moveaxis(expected[name], -1, 1)
    y, weights = (LAYOUTS[layout](np.moveaxis(array, -1, 1)) for array in (y, weights))
    hidden = np.ma.array(np.nan_to_num(y), mask=np.isnan(y))
    for given in (y, hidden):
        options = {"weights": weights, "nan_policy": "omit", "axis": 1, **everything("HC0")}
        assert_statistics(hh.fit(LAYOUTS[layout](a), given, **options), expected)


@pytest.mark.parametrize("shape", [(19, 30), (5000,)], ids=str)
def test_polynomials(isa, dtype, rng, shape):
    _, y, weights = random_problem(rng, (*shape, 1), dtype)
    x, y = with_gaps(rng, rng.uniform(0, 3, shape), 0.05), with_gaps(rng, y)
    powers = np.where(np.isnan(x[..., None]), np.nan, (x[..., None] - 1) ** np.arange(3))
    options = {"center": 1, "weights": weights, "nan_policy": "omit"}
    expected = expected_statistics(powers, y, weights, form="HC3")
    assert_statistics(hh.fit_poly(x, y, 2, **options, **everything()), expected)
    assert_statistics(hh.fit_poly(x, y, 2, **options, residuals=True), expected)
    fit = hh.fit_poly(x, y, 2, ridge=2.0, **options, **PER_ROW)
    assert_statistics(fit, expected_statistics(powers, y, weights, 2.0))


def test_a_far_center_costs_the_rows_no_digits(isa, rng):
    x, y = np.arange(2000.0, 2020), rng.standard_normal((50, 20))
    near = hh.fit_poly(x, y, 2, center=2010, **PER_ROW)
    far = hh.fit_poly(x, y, 2, **PER_ROW)
    assert_statistics(far, {name: getattr(near, name) for name in PER_ROW}, ulps=20)


@pytest.mark.parametrize("window", [7, None])
def test_a_row_is_judged_in_the_window_that_it_ends(isa, dtype, rng, window):
    a, y, weights = random_problem(rng, (2, 25, 2), dtype)
    y[0, 11], a[1, 15, 0], weights[0, 20] = np.nan, np.nan, 0
    fit = hh.fit_rolling(a, y, window, weights=weights, nan_policy="omit", min_rows=4, **PER_ROW)
    assert np.isnan([fit.residuals[:, :3], fit.leverage[:, :3], fit.r2[:, :3]]).all()
    direct = []
    for stop in range(4, 26):
        rows = slice(max(0, stop - (window or stop)), stop)
        fields = expected_statistics(a[:, rows], y[:, rows], weights[:, rows])
        direct.append([fields["residuals"][:, -1], fields["leverage"][:, -1].real, fields["r2"]])
    found = np.stack([getattr(fit, name)[:, 3:] for name in PER_ROW])
    tolerance = 1e-4 if is_single(dtype) else 1e-12
    np.testing.assert_allclose(found, np.moveaxis(direct, 0, -1), 0, tolerance)


@pytest.mark.parametrize("shared", [False, True])
def test_a_bad_system_harms_no_other(isa, dtype, rng, shared):
    a, y, weights = random_problem(rng, (12, 3) if shared else (7, 12, 3), dtype)
    y, weights = np.broadcast_to(y, (7, 12)).copy(), np.where(np.arange(12) == 4, 0, weights)
    good = hh.fit(a, y, weights=weights, refine=True, **everything())
    y[2, 5] = np.inf
    fit = hh.fit(a, y, weights=weights, refine=True, **everything())
    for name in FIELDS:
        assert_same_bits(*(np.delete(getattr(f, name), 2, 0) for f in (fit, good)), name)
    assert np.isnan([*fit.residuals[2], *fit.stderr[2], fit.r2[2]]).all()
    np.testing.assert_array_equal(fit.leverage[2], np.where(np.arange(12) == 4, 0, np.nan))


def test_any_units(isa, dtype, rng):
    a, y, weights = random_problem(rng, (5, 12, 3), dtype)
    unit = 2.0 ** (-80 if is_single(dtype) else -700)
    columns = np.array([1, unit, 1], a.real.dtype)
    plain = hh.fit(a, y, weights=weights, stderr="HC3", **PER_ROW)
    fit = hh.fit(a * columns, y, weights=weights * 2.0**130, stderr="HC3", **PER_ROW)
    assert_close(fit.leverage, plain.leverage, ulps=200)
    assert_close(fit.stderr * columns, plain.stderr, ulps=500)
    fit = hh.fit(a, y * unit, weights=weights, stderr="HC3", residuals=True)
    assert_close(fit.stderr / unit, plain.stderr, ulps=500)
    assert_close(fit.residuals / unit, plain.residuals, ulps=200)


@pytest.mark.parametrize("m", [3, 100, 20_001])
def test_a_constant_has_no_r2(isa, dtype, rng, m):
    y = np.repeat(rng.uniform(0.1, 10, (9, 1)), m, axis=1).astype(dtype)
    assert np.isnan(hh.fit_poly(np.arange(m), y, 1, r2=True).r2).all()


def test_a_row_that_fits_itself_leaves_no_hc3(isa):
    a = np.column_stack([np.ones(6), np.arange(6) == 0])
    y = np.array([9.0, 1, 2, 4, 3, 7])
    assert np.isnan(hh.fit(a, y, stderr="HC3").stderr).all()
    assert_statistics(hh.fit(a, y, stderr="HC0"), expected_statistics(a, y, form="HC0"))


@pytest.mark.parametrize("shape", [(0, 5, 2), (3, 0, 2), (3, 5, 0)], ids=str)
def test_empty_axes(shape):
    y = np.arange(np.prod(shape[:2]), dtype=float).reshape(shape[:2])
    fit = hh.fit(np.ones(shape), y, refine=True, **everything())
    np.testing.assert_array_equal(fit.residuals, y, strict=True)
    np.testing.assert_array_equal(fit.leverage, 0 * y, strict=True)
    assert hh.fit_rolling(np.ones(shape), y, 2, **PER_ROW).r2.shape == y.shape


@pytest.mark.parametrize("designs", [(5, 7), (5, 1), (7,), ()], ids=str)
def test_blocks_and_threads_change_nothing(rng, monkeypatch, designs):
    a, _, weights = random_problem(rng, (*designs, 15, 3), np.dtype(float))
    y, ridge = rng.standard_normal((5, 7, 15)), rng.random((*designs, 3))
    calls = [
        lambda **more: hh.fit(a, y, weights=weights, refine=True, **everything(), **more),
        lambda **more: hh.fit(a, y, ridge=ridge, refine=True, **PER_ROW, **more),
        lambda **more: hh.fit_poly(a[..., 0], y, 2, **everything(), **more),
        lambda **more: hh.fit_rolling(a, y, 9, ridge=ridge, **PER_ROW, **more),
    ]
    whole = [call(workers=1) for call in calls]
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 1600)
    for call, fit in zip(calls, whole, strict=True):
        fields = {name: value for name in FIELDS if (value := getattr(fit, name)) is not None}
        assert_statistics(call(workers=2), fields)


def test_threads_give_the_same_bits(rng):
    a, y, _ = random_problem(rng, (150_000, 4), np.dtype(float))
    for options in (PER_ROW, {"refine": True, **everything()}):
        one, two = (hh.fit(a, y, workers=workers, **options) for workers in (1, 2))
        for name in ("coef", *PER_ROW):
            assert_same_bits(getattr(one, name), getattr(two, name), name)
        assert_close(one.residuals, y - a @ one.coef)
        assert_close(one.leverage.sum(), 4)


@pytest.mark.parametrize("order", ["sorted", "shuffled"])
@pytest.mark.parametrize("block_bytes", [blocks._BLOCK_BYTES, 3000])
def test_groups_in_the_callers_order(isa, dtype, rng, monkeypatch, order, block_bytes):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", block_bytes)
    labels = np.repeat(np.arange(23), [*rng.integers(15, 90, 20), 2500, 16, 1100])
    labels = labels if order == "sorted" else rng.permutation(labels)
    a, _, weights = random_problem(rng, (len(labels), 3), dtype)
    y = random_problem(rng, (2, len(labels), 1), dtype)[1]
    for policy in ("propagate", "omit"):
        options = {"weights": weights, "nan_policy": policy, **everything()}
        fit = hh.fit_groups(a, y.T, labels, axis=0, **options)[1]
        for label in range(23):
            rows = labels == label
            own = {name: getattr(fit, name)[:, label] for name in ("coef", "stderr", "cov", "r2")}
            own |= {"residuals": fit.residuals[rows].T, "leverage": fit.leverage[rows].T}
            expected = expected_statistics(a[rows], y[:, rows], weights[rows], form="HC3")
            assert_statistics(SimpleNamespace(**own), expected, f"{label}, {policy}")
        a, y = with_gaps(rng, a, 0.02), with_gaps(rng, y, 0.05)


def test_windows_within_groups(rng):
    a, y, _ = random_problem(rng, (60, 2), np.dtype(float))
    a[30, 1], labels, times = np.nan, rng.integers(3, size=60), np.sort(rng.uniform(0, 60, 60))
    options = {"nan_policy": "omit", "min_rows": 3, **PER_ROW}
    fit = hh.fit_rolling(a, y, 25, by=times, groups=labels, **options)
    for rows in labels == np.arange(3)[:, None]:
        alone = hh.fit_rolling(a[rows], y[rows], 25, by=times[rows], **options)
        for name in PER_ROW:
            np.testing.assert_allclose(getattr(fit, name)[rows], getattr(alone, name), 0, 1e-12)


@pytest.mark.parametrize("kind", ["complete", "gaps", "own weights"])
def test_a_cube_with_time_first(isa, dtype, rng, kind):
    x = np.linspace(-1, 1, 40)
    a, y = (x[:, None] ** np.arange(3)).astype(dtype), random_problem(rng, (1500, 40, 1), dtype)[1]
    weights = rng.uniform(0.2, 1, y.shape) if kind == "own weights" else np.ones(40)
    y = with_gaps(rng, y, 0.05) if kind == "gaps" else y
    expected = expected_statistics(a, y, weights, form="HC3")
    expected |= {name: expected[name].T for name in ("residuals", "leverage")}
    data = {
        "axis": 0,
        "weights": weights.T,
        "nan_policy": "omit" if kind == "gaps" else "propagate",
    }
    for asked in ({"residuals": True, "r2": True}, {**everything(), "refine": True}):
        assert_statistics(hh.fit(a, y.T.copy(), **data, **asked), expected)
        assert_statistics(hh.fit_poly(x, y.T.copy(), 2, **data, **asked), expected)


def test_a_masked_design_and_one_weight_for_all(rng):
    a, y, _ = random_problem(rng, (3, 20, 2), np.dtype(float))
    hidden = np.ma.array(a, mask=rng.random(a.shape) < 0.05)
    options = {"weights": 2.0, "nan_policy": "omit", **PER_ROW}
    expected = expected_statistics(hidden.filled(np.nan), y, 2.0)
    assert_statistics(hh.fit(hidden, y, **options), expected)
    np.testing.assert_allclose(hh.fit_rolling(hidden, y, None, **options).r2[:, -1], expected["r2"])
    powers = hidden.filled(np.nan)[..., :1] ** [0, 1]
    assert_statistics(hh.fit_poly(hidden[..., 0], y, 1, **options), expected_statistics(powers, y))
    with pytest.raises(ValueError, match="nan_policy is 'raise'"):
        hh.fit(hidden, y, nan_policy="raise", **everything())
