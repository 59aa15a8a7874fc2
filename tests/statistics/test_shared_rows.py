"""The second pass of many series on one design, and of the series that its tables cannot serve."""

import numpy as np
import pytest
from support import eps, is_single, random_array
from support.diagnostics import PER_ROW, assert_statistics, expected_statistics

import householder as hh
from householder._fits.result import arrays_of
from householder._runtime.routes import routes

M, SERIES = 70, 261


def public_arrays(fit):
    return {name: array for name, array in arrays_of(fit).items() if not name.startswith("_")}


def assert_as_alone(call, y, tolerance, chosen=range(12)):
    """Compare the results of some series in the batch with their own."""
    together = public_arrays(call(y))
    for index in chosen:
        for name, values in public_arrays(call(y[index])).items():
            scale = np.nan_to_num(abs(values), posinf=0).max()
            np.testing.assert_allclose(
                together[name][index], values, 0, tolerance * scale, err_msg=f"{name}, {index}"
            )


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("form", ["HC0", "HC1", "HC2", "HC3"])
def test_every_form_with_rows_left_out(rng, isa, dtype, form, order):
    a, y = random_array(rng, (M, 7), dtype), random_array(rng, (SERIES, M), dtype)
    weights = rng.uniform(0.1, 4, M)
    weights[3], y[:, 3], a[40, 2], y[5::50, 9] = 0, np.nan, np.nan, np.nan
    expected, y = expected_statistics(a, y, weights, form=form), np.asarray(y, order=order)
    options = {"weights": weights, "nan_policy": "omit", "stderr": form}
    assert_statistics(hh.fit(a, y, **options), expected)
    assert_statistics(hh.fit(a, y, cov=form, **options, **PER_ROW), expected)


@pytest.mark.parametrize("policy", ["propagate", "raise", "omit"])
@pytest.mark.parametrize("wanted", [{"leverage": True}, {"stderr": "HC1"}, {"cov": "HAC"}])
def test_complete_series_need_no_factor_of_their_own(rng, policy, wanted):
    a, y = rng.standard_normal((M, 5)), rng.standard_normal((SERIES, M))
    if policy != "raise":
        y[::3] = np.nan  # land
    with routes() as taken:
        hh.fit(a, y, nan_policy=policy, **wanted)
    assert sum("COV_FACTOR" in job.options for job in taken) == 1


@pytest.mark.parametrize("policy", ["propagate", "omit"])
@pytest.mark.parametrize("cov", [False, "HC2"])
def test_odd_series_get_what_they_get_alone(rng, dtype, policy, cov):
    x, y = np.linspace(1990, 2020, M), random_array(rng, (SERIES, M), dtype)
    huge = np.finfo(dtype).max ** 0.4
    y[0], y[1, 2:], y[2, 7], y[3, :60], y[4] = np.nan, np.nan, np.inf, np.nan, 0
    y[5] *= huge
    y[6] /= huge
    a, weights = np.c_[x**0, x - 2005].astype(dtype), np.r_[0, np.ones(M - 1)]
    options = {"nan_policy": policy, "weights": weights, "min_rows": 3, "stderr": "HC2", "cov": cov}
    options |= {"residuals": True, "leverage": True}
    tolerance = 3000 * eps(dtype)
    assert_as_alone(lambda y: hh.fit(a, y, **options), y, tolerance)
    assert_as_alone(lambda y: hh.fit_poly(x, y, 1, center=2005, **options), y, tolerance)
    options = {"nan_policy": policy, "min_rows": 3, "residuals": True, "center": 2005}
    assert_as_alone(lambda y: hh.fit_poly(x, y, 1, **options), y, tolerance)


@pytest.mark.parametrize("form", ["HC1", "HAC"])
def test_errors_scale_with_y_to_the_ends_of_the_range(rng, dtype, form):
    a, y = random_array(rng, (M, 3), dtype), random_array(rng, (SERIES, M), dtype)
    scales = np.ldexp(1.0, (np.linspace(-0.8, 0.8, SERIES) * np.finfo(dtype).maxexp).astype(int))
    expected = hh.fit(a, y, stderr=form).stderr
    for cov in (False, form):
        found = hh.fit(a, (y * scales[:, None]).astype(dtype), stderr=form, cov=cov).stderr
        np.testing.assert_allclose(found / scales[:, None], expected, 100 * eps(dtype))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_quiet_group_keeps_its_variance_beside_a_loud_one(rng, dtype):
    """The scores are then ill conditioned, and their products would lose it."""
    loud = np.arange(M) < 30
    noise = np.where(loud, 1, 1e-3 if is_single(dtype) else 1e-7)
    a, y = (
        np.c_[np.ones(M), loud].astype(dtype),
        (noise * rng.normal(size=(SERIES, M))).astype(dtype),
    )
    expected = y[:, ~loud].astype(float).var(axis=-1) / (M - 30)
    np.testing.assert_allclose(
        hh.fit(a, y, cov="HC0").cov[:, 0, 0], expected, 2e-3 if is_single(dtype) else 1e-7
    )


@pytest.mark.parametrize(
    "wanted",
    [{"stderr": "HC1"}, {"stderr": "HAC", "cov": "HAC"}, {"leverage": True}, {"residuals": True}],
)
def test_bits_depend_on_neither_neighbours_nor_workers(rng, dtype, wanted):
    x, y = np.linspace(0, 1, M), np.asfortranarray(random_array(rng, (SERIES, M), dtype))
    y[1::10, 5] = np.nan
    spoilt = y.copy("F")
    kept = np.arange(SERIES) % 5 == 1
    spoilt[~kept, :66], spoilt[::20], spoilt[2::20] = np.nan, np.nan, 1
    a, options = np.vander(x, 4).astype(dtype), {"nan_policy": "omit", "min_rows": 1, **wanted}
    for call in (
        lambda y, workers: hh.fit(a, y, workers=workers, **options),
        lambda y, workers: hh.fit_poly(x, y, 1, workers=workers, **options),
    ):
        first, second = public_arrays(call(y, 1)), public_arrays(call(spoilt, 2))
        for name, values in first.items():
            np.testing.assert_array_equal(values[kept], second[name][kept], name)


def test_other_containers_and_layouts(rng):
    a = rng.standard_normal((M, 3))
    cube = rng.integers(-999, 999, (20, M, 30))
    masked = np.ma.masked_array(cube.astype(">f8"), rng.random(cube.shape) < 0.002)
    options = {
        "axis": 1,
        "nan_policy": "omit",
        "stderr": "HC3",
        "residuals": True,
        "leverage": True,
    }
    for y in (cube.astype(np.int16), masked, cube.astype(float)[::-1, :, ::2]):
        fit = hh.fit(a, y, **options)
        values = np.ma.filled(y.astype(float), np.nan).swapaxes(1, 2)
        expected = expected_statistics(a, values, form="HC3")
        for name in ("residuals", "leverage"):
            expected[name] = expected[name].swapaxes(1, 2)
        assert_statistics(fit, expected)


def test_weights_of_each_series_leave_the_residuals_shared(rng):
    x, y = np.linspace(-1, 1, M), rng.standard_normal((SERIES, M))
    weights, a = rng.uniform(0.1, 1, y.shape), np.vander(x, 3, increasing=True)
    expected = expected_statistics(a, y, weights)
    assert_statistics(hh.fit(a, y, weights=weights, residuals=True), expected)
    assert_statistics(hh.fit_poly(x, y, 2, weights=weights, residuals=True), expected)


@pytest.mark.parametrize("cov", [True, "HC3", "HAC"])
def test_predictions_have_the_errors_that_they_have_alone(rng, dtype, cov):
    years, y = np.arange(1950.0, 1950 + M), random_array(rng, (SERIES, M), dtype)
    y[0], y[1, 9], y[2] = np.nan, np.nan, 3
    trap = np.c_[years**0, years % 2, 1 - years % 2, years - 1980].astype(dtype)
    options = {"cov": cov, "residuals": True, "nan_policy": "omit"}
    for call, rows in (
        (lambda y: hh.fit(trap, y, **options), np.r_[trap[:2], np.eye(4, dtype=dtype)]),
        (lambda y: hh.fit_poly(years, y, 2, center=1980, **options), [1900, 1985, 2100]),
    ):
        together = call(y).predict(rows, stderr=True)
        for index in (0, 1, 3, 4, SERIES - 1):
            values, errors = call(y[index]).predict(rows, stderr=True)
            np.testing.assert_allclose(together[1][index], errors, 1000 * eps(dtype))
            known = ~np.isnan(errors)
            np.testing.assert_allclose(
                together[0][index][known], values[known], 0, 1000 * eps(dtype)
            )
        assert (together[1][2, :2] > 0).all()  # a constant's errors have their floors
