"""What `Fit.predict` and `Fit.conf_int` give after each kind of fit, in every type."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import LAYOUTS, assert_close, assert_same_bits, eps, random_array, real_dtype
from support.predictions import KINDS, TRAP_ROWS, YEARS, errors_of, trap

import householder as hh
from householder._fits.result import arrays_of, public_arrays_of


def in_pieces(a, y, weights=None, **options):
    stream = hh.Accumulator()
    for cut in (slice(11), slice(11, None)):
        stream.add(a[cut], y[..., cut], weights=None if weights is None else weights[cut])
    return stream.fit(**options)


def in_groups(a, y, **options):
    return hh.fit_groups(a, y, np.arange(len(a)) % 2, **options)[1]


FITS = {
    "fit": hh.fit,
    "with residuals": lambda a, y, **options: hh.fit(a, y, residuals=True, **options),
    "groups": in_groups,
    "rolling": lambda a, y, **options: hh.fit_rolling(a, y, 12, **options),
    "rolling leverage": lambda a, y, **options: hh.fit_rolling(
        a, y, None, leverage=True, **options
    ),
    "accumulator": in_pieces,
}


def quadratic_forms(rows, cov):
    return np.sqrt(np.einsum("pi,...ij,pj->...p", rows, cov, rows.conj()).real)


@pytest.mark.parametrize("call", FITS)
@pytest.mark.parametrize("kind", [True, "unscaled"])
@pytest.mark.parametrize("batch", [(), (2, 40)])
def test_every_fit_predicts(isa, dtype, rng, call, kind, batch):
    a, y, rows = (random_array(rng, shape, dtype) for shape in ((30, 3), (*batch, 30), (5, 3)))
    fit = FITS[call](a, y, weights=rng.uniform(1, 3, 30), cov=kind)
    values, errors = fit.predict(rows, stderr=True)
    assert (values.dtype, errors.dtype, fit.stderr) == (dtype, real_dtype(dtype), None)
    assert_allclose(values, fit.coef @ rows.T, 200 * eps(dtype), 200 * eps(dtype))
    assert_allclose(errors, quadratic_forms(rows, fit.cov), 3000 * eps(dtype))
    assert_same_bits(fit.predict(rows), values)


@pytest.mark.parametrize("call", [hh.fit, in_groups])
@pytest.mark.parametrize("kind", KINDS[2:])
def test_sandwiches_in_every_type(dtype, rng, call, kind):
    a, y, rows = (random_array(rng, shape, dtype) for shape in ((30, 3), (70, 30), (5, 3)))
    fit = call(a, y, **errors_of(kind) | {"stderr": True})
    errors = fit.predict(rows, stderr=True)[1]
    assert_allclose(errors, quadratic_forms(rows, fit.cov), 300 * eps(dtype))


@pytest.mark.parametrize("shape", [(20_000, 3), (400, 70), (10, 14)])
def test_tall_large_and_wide_systems(dtype, rng, shape):
    a, y = random_array(rng, shape, dtype), random_array(rng, (2, shape[0]), dtype)
    fit = hh.fit(a, y, cov="unscaled", leverage=shape[1] == 3)
    leverage = hh.fit(a, y, leverage=True).leverage
    assert_close(fit.predict(a, stderr=True)[1] ** 2, leverage, ulps=200)


def test_groups_of_very_different_sizes(rng):
    groups = np.repeat([0, 1, 2], [9, 5000, 9])
    a, y = np.column_stack([groups**0, groups**0, rng.random(5018)]), rng.random(5018)
    fit = hh.fit_groups(a, y, groups, cov=True, undetermined="nan")[1]
    for label, found in enumerate(np.stack(fit.predict(a[:3], stderr=True), 1)):
        alone = hh.fit(a[groups == label, 1:], y[groups == label], cov=True)
        assert_allclose(found, alone.predict(a[:3, 1:], stderr=True), rtol=1e-11)


def test_bounded_and_ridge_fits_predict(rng):
    a, y = rng.random((20, 3)), rng.random((4, 20))
    for fit in hh.fit_bounded(a, y, total=1, residuals=True), hh.fit(a, y, ridge=2, residuals=True):
        assert_close(fit.predict(a), y - fit.residuals)


@pytest.mark.parametrize("call", [*FITS.values(), hh.fit_robust])
def test_blanked_coefficients_predict_the_same(rng, call):
    a, y = trap(rng)
    plain, blanked = (call(a, y, cov=True, undetermined=word) for word in ("least_norm", "nan"))
    assert np.isnan(blanked.coef[..., 0]).all()
    found = blanked.predict(TRAP_ROWS, stderr=True)
    assert_array_equal(found, plain.predict(TRAP_ROWS, stderr=True))
    last = found[1].reshape(-1, 6)[-1]
    assert np.isnan(last).tolist() == [False] * 3 + [True] * 3


@pytest.mark.parametrize("call", [hh.fit, in_pieces])
@pytest.mark.parametrize("decades", [0, 12, 30])
def test_weights_do_not_change_which_rows_are_determined(dtype, rng, call, decades):
    a, y = (array.astype(dtype) for array in trap(rng))
    weights = 10.0 ** (-decades * (np.arange(36) % 3) / 2)
    errors = call(a, y, weights=weights, cov="unscaled").predict(TRAP_ROWS, stderr=True)[1]
    assert np.isnan(errors).tolist() == [False] * 3 + [True] * 3


def test_a_level_that_never_occurred(dtype, rng):
    a = np.column_stack([np.ones(9), np.zeros(9), np.arange(9)]).astype(dtype)
    y = random_array(rng, 9, dtype)
    errors = hh.fit(a, y, cov=True).predict([[1, 0, 4], [1, 1e-20, 4]], stderr=True)[1]
    assert_allclose(
        errors[0], hh.fit(a[:, ::2], y, cov=True).predict([[1, 4]], stderr=True)[1], 1e-5
    )
    assert np.isnan(errors[1])


@pytest.mark.parametrize("points", [[2000], [2000, 2003], [1e9, 1e9 + 1, 1e9 + 5]])
@pytest.mark.filterwarnings("ignore:(these|some) coefficients")
def test_a_polynomial_of_too_few_points_is_determined_at_those(dtype, rng, points):
    x, y = np.repeat(points, 4), random_array(rng, 4 * len(points), dtype)
    fit = hh.fit_poly(x, y, 3, cov="unscaled", undetermined="nan")
    values, errors = fit.predict([*points, points[0] + 0.5], stderr=True)
    assert_close(values[:-1], y.reshape(-1, 4).mean(-1), ulps=500)
    assert_allclose(errors, [0.5] * len(points) + [np.nan], 500 * eps(dtype))


@pytest.mark.parametrize("kind", [True, "HC1"])
@pytest.mark.parametrize("power", [-0.7, 0.7])
def test_errors_whose_squares_are_out_of_range(dtype, rng, kind, power):
    a, y = random_array(rng, (20, 3), dtype), random_array(rng, (3, 20), dtype)
    size = 2.0 ** round(power * np.finfo(dtype).maxexp)
    for call, first, rows in (hh.fit, (a,), a), (hh.fit_poly, (YEARS[:20] - 1990,), [3, 7]):
        extra = (2,) * (call is hh.fit_poly)
        usual, scaled = (call(*first, y * s, *extra, cov=kind) for s in (1, size))
        found = scaled.predict(rows, stderr=True)[1] / size
        assert_close(found, usual.predict(rows, stderr=True)[1])


@pytest.mark.parametrize("kind", [True, "HC0"])
@pytest.mark.parametrize("level", [0.1, 288])
def test_rounding_is_no_significant_contrast(dtype, kind, level):
    a = np.column_stack([np.ones(40), YEARS - 2000]).astype(dtype)
    fit = hh.fit(a, np.full(40, level, dtype), **errors_of(kind))
    values, errors = fit.predict(np.eye(2, dtype=dtype), stderr=True)
    assert abs(values[1]) <= errors[1] and errors[1] > 0
    assert_allclose(errors, fit.stderr, rtol=0.9)


def test_a_quiet_group_keeps_its_sandwich_error(dtype, rng):
    level, quiet = np.arange(40) % 2, eps(dtype) ** 0.6
    a = np.column_stack([np.ones(40), level]).astype(dtype)
    y = (rng.standard_normal(40) * np.where(level, quiet, 1)).astype(dtype)
    error = hh.fit(a, y, cov="HC0").predict([[1, 1]], stderr=True)[1]
    assert_allclose(error, y[1::2].std() / np.sqrt(20), rtol=0.02)


@pytest.mark.parametrize("kind", [True, "unscaled", "HC1"])
def test_a_bad_system_or_row_harms_no_other(dtype, rng, kind):
    a, y = random_array(rng, (9, 2), dtype), random_array(rng, (70, 9), dtype)
    rows = np.ma.array(a[:4], copy=True)
    expected = np.stack(hh.fit(a, y, cov=kind, nan_policy="omit").predict(rows, stderr=True))
    y[3], y[5, 0], rows[1, 0], rows[2, 1] = np.nan, np.inf, np.nan, np.ma.masked
    expected[:, [3, 5]] = expected[..., 1:3] = np.nan
    fit = hh.fit(a, y, cov=kind, nan_policy="omit")
    assert_array_equal(fit.predict(rows, stderr=True), expected)


@pytest.mark.parametrize("kind", [True, "HC0"])
def test_no_degree_of_freedom_leaves_values_but_no_errors(kind):
    values, errors = hh.fit_poly([0, 1], [1, 3], 1, cov=kind).predict([2], stderr=True)
    assert_allclose([values, errors], [[5], [np.nan]])


@pytest.mark.parametrize("batch", [(), (300,)])
@pytest.mark.parametrize("options", [{}, {"nan_policy": "omit"}, {"residuals": True}, {"r2": True}])
@pytest.mark.filterwarnings("ignore:(these|some) coefficients")
def test_no_digits_are_lost_to_the_center(isa, dtype, rng, batch, options):
    x, y = 1.7e9 + 60 * np.arange(30.0), random_array(rng, (*batch, 30), dtype)
    if "nan_policy" in options:
        y[..., :9][rng.random((*batch, 9)) < 0.3] = np.nan
    expected = hh.fit_poly((x - x[15]) / 900, y.astype(complex), 5, **options)
    expected = expected.coef @ np.vander((x[9:] - x[15]) / 900, 6, increasing=True).T
    assert_close(hh.fit_poly(x, y, 5, **options).predict(x[9:]).astype(complex), expected,
                 ulps=100 * eps(dtype) / eps(float))  # fmt: skip


def test_a_polynomials_bits_do_not_depend_on_whether_its_neighbours_cancel(dtype, rng):
    y = 288 + 0.01 * random_array(rng, (100, 40), dtype)
    calm = hh.fit_poly(YEARS, y, 1)
    y[::2] = YEARS - 2000
    assert_same_bits(hh.fit_poly(YEARS, y, 1).predict(YEARS)[1::2], calm.predict(YEARS)[1::2])
    assert_close(hh.fit_poly(YEARS, y, 1).predict(YEARS)[::2], y[::2], ulps=10)


def test_what_is_not_asked_for_is_not_kept(rng):
    y = 288 + rng.standard_normal((100, 40))
    a = np.column_stack([YEARS**0, YEARS])
    fits = [hh.fit(a, y, stderr=True), hh.fit_robust(a, y), hh.fit_poly(YEARS, y, 1)]
    for fit in (*fits, hh.fit_poly(YEARS, y - 288, 3, center=2000, stderr=True)):
        assert arrays_of(fit).keys() == public_arrays_of(fit).keys()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_rows_in_any_layout(dtype, rng, layout):
    fit = hh.fit(random_array(rng, (9, 3), dtype), random_array(rng, (4, 9), dtype), cov=True)
    rows = random_array(rng, (4, 5, 3), dtype)
    expected = np.stack(fit.predict(rows, stderr=True))
    assert_close(np.stack(fit.predict(LAYOUTS[layout](rows), stderr=True)), expected)


def test_small_blocks_give_the_same(rng, monkeypatch):
    a, y = trap(rng)
    y, x = y + rng.standard_normal((3, 4, 36)), rng.uniform(1990, 2030, (4, 9))
    rows, weights = np.ma.masked_greater(np.stack([TRAP_ROWS] * 4), 1999), rng.uniform(1, 2, 36)

    def found():
        design = hh.fit(a, y, weights=weights, cov="HC1").predict(rows, stderr=True)
        powers = hh.fit_poly(a[:, -1], y, 2, cov=True, residuals=True).predict(x, stderr=True)
        return np.concatenate([design, powers], axis=-1)

    whole = found()
    monkeypatch.setattr("householder._runtime.blocks._BLOCK_BYTES", 100)
    assert_allclose(found(), whole, rtol=1e-9)


def test_intervals_exclude_zero_just_where_p_is_below_alpha(dtype, rng):
    pytest.importorskip("scipy")
    y = random_array(rng, (300, 9), real_dtype(dtype)).astype(dtype)
    y[rng.random(y.shape) < 0.4] = np.nan
    for kind in (True, "unscaled"):
        fit = hh.fit_poly(np.arange(9), y, 1, stderr=kind, nan_policy="omit", min_rows=2)
        ends = fit.conf_int(0.3)
        assert (ends.shape, ends.dtype) == ((300, 2, 2), dtype)
        assert_array_equal(np.isnan(ends[..., 0]), np.isnan(fit.pvalues))
        assert_array_equal((ends[..., 0].real > 0) | (ends[..., 1].real < 0), fit.pvalues < 0.3)


@pytest.mark.parametrize(("level", "spread"), [(2023, 1), (288, 0.04), (1.7e9, 3e5)])
@pytest.mark.parametrize("cov", [True, "HC1", "HAC"])
@pytest.mark.parametrize("decades", [None, 1, 12])
@pytest.mark.parametrize("series", [(), (60,)])
def test_a_row_that_misses_a_trap_by_a_hundredth(rng, dtype, level, spread, cov, decades, series):
    dummies = np.eye(3)[np.arange(200) % 3]
    a = np.column_stack([np.ones(200), dummies, level + spread * rng.random(200)]).astype(dtype)
    y = (8 + rng.normal(0, 0.3, (*series, 200))).astype(dtype)
    fit = hh.fit(a, y, cov=cov, weights=decades and 10 ** (-decades * rng.random(200)))
    rows = np.array([[1, *[share] * 3, level + spread / 2] for share in (1 / 3, 0.33)], dtype)
    errors = fit.predict(np.concatenate([rows, a]), stderr=True)[1]
    assert (np.isnan(errors) == (np.arange(202) == 1)).all()
