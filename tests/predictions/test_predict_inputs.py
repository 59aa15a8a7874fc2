"""How `Fit.predict` reads its argument, and what it refuses."""

import datetime

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal
from support import LINE_DESIGN, LINE_VALUES, assert_close

import householder as hh

DAYS = np.datetime64("2024-02-25") + np.arange(6)
RAMP = 3 + 2 * np.arange(6.0)


def line(**options):
    return hh.fit(LINE_DESIGN, LINE_VALUES, **options)


@pytest.mark.parametrize("axis", [0, 1, -1, np.int64(-2)])
def test_axis_and_broadcasting(rng, axis):
    x, y = np.arange(9.0), rng.standard_normal((4, 1, 9))
    new = rng.uniform(0, 9, (1, 3, 5))
    design, poly = hh.fit(np.vander(x, 3), y, cov=True), hh.fit_poly(x, y, 2, cov=True)
    rows = new[..., None] ** [2, 1, 0]
    expected = np.moveaxis(design.predict(rows, stderr=True), -1, axis % 3 + 1)
    assert_allclose(expected[0], np.moveaxis((rows * design.coef[..., None, :]).sum(-1), -1, axis))
    assert_array_equal(design.predict(rows[0], stderr=True, axis=axis), expected)
    assert_allclose(poly.predict(np.moveaxis(new, -1, axis), stderr=True, axis=axis), expected)
    assert_array_equal(poly.predict(x, axis=axis), np.moveaxis(poly.predict(x), -1, axis))
    assert design.predict(rows, axis=axis).flags.c_contiguous


def test_one_x_has_no_axis():
    fit = hh.fit_poly(np.arange(6), [RAMP, -RAMP], 1, cov=True)
    assert_allclose(fit.predict(10), [23, -23])
    assert fit.predict(10, stderr=True)[1].shape == (2,)


@pytest.mark.parametrize(("batch", "m", "n", "p"), np.eye(4, dtype=int) * -3 + 3)
@pytest.mark.parametrize("kind", [True, "unscaled", "HC0"])
def test_any_size_may_be_zero(batch, m, n, p, kind):
    fit = hh.fit(np.eye(m + m, n), np.ones((batch, m + m)), cov=kind)
    for found in fit.predict(np.ones((p, n)), stderr=True):
        assert_array_equal(found.shape, (batch, p))
        assert n or not found.any()
        assert m or np.isnan(found).all()
    fit = hh.fit_poly(np.arange(m), np.ones((batch, m)), 1, cov=kind)
    assert fit.predict(np.ones(p), stderr=True)[1].shape == (batch, p)


def test_a_design_has_its_say_in_the_type_but_x_has_none():
    single = hh.fit(LINE_DESIGN.astype("f"), LINE_VALUES.astype("f"), cov=True)
    for given, wanted in ("ef", "ff", "dd", "ld", "?d", "FF", "DD"):
        values, errors = single.predict(LINE_DESIGN.astype(given), stderr=True)
        assert (values.dtype.char, errors.dtype.char) == (wanted, wanted.lower())
    assert hh.fit_poly([0, 1, 2], LINE_VALUES.astype("f"), 1).predict([1.5]).dtype == "f"


@pytest.mark.parametrize("degree", [0, 1])
def test_missing_x(degree):
    fit = hh.fit_poly(np.arange(6), RAMP**2, degree, cov=True)
    for x in [1, np.nan], [1, None], np.ma.masked_equal([1, -999], -999):
        assert np.isnan(fit.predict(x, stderr=True)).tolist() == [[False, True]] * 2


@pytest.mark.parametrize("center", [0, DAYS[2]])
def test_dates_in_any_form(center):
    fit = hh.fit_poly(DAYS, RAMP, 1, unit="year", center=center)
    noon = datetime.datetime(2024, 3, 3, 12)
    for x in [noon, None], np.array([noon, "NaT"], "M8[ns]"), np.array([noon, "NaT"], "M8[h]"):
        assert_allclose(fit.predict(x), [18, np.nan])
    assert_allclose(fit.predict(noon), 18)
    assert fit.predict([]).shape == (0,) and np.isnan(fit.predict([None])).all()
    pd = pytest.importorskip("pandas")
    assert_allclose(fit.predict(pd.DatetimeIndex(["2024-03-03 13:00"], tz="Europe/Paris")), [18])


def test_integers_that_no_float_holds():
    x = 1_700_000_000_000_000_001 + np.arange(6)
    assert_close(hh.fit_poly(x, RAMP, 1, center=int(x[1])).predict(x + 1), RAMP + 2)


def test_x_must_be_of_the_fits_kind():
    dates, spans = (hh.fit_poly(x, RAMP, 1, unit="day") for x in (DAYS, DAYS - DAYS[0]))
    assert_allclose(spans.predict([datetime.timedelta(hours=12)]), [4])
    for fit, wrong in (dates, [1.0]), (dates, DAYS - DAYS[0]), (spans, DAYS), (dates, ["2024"]):
        with pytest.raises(TypeError, match="was fitted to") as caught:
            fit.predict(wrong)
        assert np.isfinite(fit.predict(eval(str(caught.value).rpartition("such as ")[2])))
    with pytest.raises(TypeError, match="holds dates, but this polynomial was fitted to numbers"):
        hh.fit_poly(np.arange(6), RAMP, 1).predict(DAYS)
    with pytest.raises(TypeError, match="x must be real"):
        hh.fit_poly(np.arange(6), RAMP, 1).predict([1j])


def test_shape_errors_name_both_shapes():
    fit = hh.fit(LINE_DESIGN, np.ones((4, 5, 3)))
    for shape in (), (2,), (3, 3), (3, 1), (7, 3, 2):
        with pytest.raises(LinAlgError) as caught:
            fit.predict(np.ones(shape))
        assert f"{shape} and coef has shape (4, 5, 2)" in str(caught.value)
    with pytest.raises(LinAlgError, match=r"pass \[a\]"):
        fit.predict([1, 2])
    assert fit.predict([[1, 2]]).shape == (4, 5, 1)
    with pytest.raises(LinAlgError, match="as many axes"):
        hh.fit_poly([0, 1, 2], np.ones((4, 5, 3)), 1).predict(np.ones((4, 5)), axis=0)
    with pytest.raises(np.exceptions.AxisError):
        fit.predict(LINE_DESIGN, axis=3)
    with pytest.raises(TypeError, match="axis must be an integer"):
        fit.predict(LINE_DESIGN, axis=0.5)


def test_what_a_fit_lacks_is_named():
    with pytest.raises(ValueError, match="fit with cov=True"):
        line(stderr=True).predict(LINE_DESIGN, stderr=True)
    with pytest.raises(ValueError, match="choose that when fitting"):
        line(cov=True).predict(LINE_DESIGN, stderr="HC1")
    with pytest.raises(ValueError, match="fit with stderr=True"):
        line().conf_int()
    for alpha in 0, 1, 95, np.nan:
        with pytest.raises(ValueError, match="alpha must"):
            line(stderr=True).conf_int(alpha)


def test_after_a_curve_it_says_to_call_the_model():
    f, x = (lambda x, p, q: p + q * x), np.arange(6.0)
    fit = hh.fit_curve(f, x, [RAMP, -RAMP], [1, 1])
    with pytest.raises(TypeError, match="call the model") as caught:
        fit.predict(x)
    remedy = str(caught.value).rpartition("such as ")[2]
    assert_allclose(eval(remedy, {"np": np, "f": f, "x": x, "fit": fit}), [RAMP, -RAMP])


LABELLED = [
    hh.fit,
    lambda a, y: hh.fit_robust(a, y, scale=9),
    hh.fit_bounded,
    lambda a, y: hh.fit_rolling(a, y, None),
    lambda a, y: hh.fit_groups(a, y, [0, 0, 0])[1],
    lambda a, y: hh.Accumulator().add(a, y).fit(),
]


@pytest.mark.parametrize("call", LABELLED)
def test_columns_in_another_order_are_warned_of(call):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(LINE_DESIGN, columns=["one", "t"])
    fit = call(frame, LINE_VALUES)
    expected = fit.predict(frame[::-1])  # new rows need not be in any order
    with pytest.warns(UserWarning, match="same labels in different orders") as caught:
        fit.predict(a := frame[::-1][["t", "one"]])
    remedy = str(caught[0].message).rpartition("such as ")[2]
    assert_array_equal(fit.predict(eval(remedy, {"a": a})), expected)
    with pytest.warns(UserWarning, match="has the column 't' where the fit has 'one'"):
        fit.predict(frame.set_axis(["t", "u"], axis=1))


def test_series_in_another_order_are_warned_of():
    pd = pytest.importorskip("pandas")
    y = pd.DataFrame([RAMP, -RAMP], index=["up", "down"])
    fit, x = hh.fit_poly(np.arange(6), y, 1), pd.DataFrame([[1], [2]], index=["up", "down"])
    assert_allclose(fit.predict(x), [[5], [-7]])
    with pytest.warns(UserWarning, match="same labels in different orders"):
        fit.predict(x[::-1])


def test_quantities_are_read_as_magnitudes():
    units = pytest.importorskip("astropy.units")
    fit = hh.fit_poly(np.arange(6) * units.m, RAMP, 1)
    assert_allclose(fit.predict([1, 2] * units.m), [5, 7])
    with pytest.raises(TypeError, match="unlike units"):
        fit.predict([1 * units.m, 2 * units.km])
