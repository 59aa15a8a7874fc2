"""Quantities of astropy and pint are read as their magnitudes, and never converted."""

from collections import deque

import numpy as np
import pandas as pd
import pytest
from support import LINE_DESIGN, LINE_SOLUTION, LINE_VALUES, assert_close

import householder as hh

T = np.arange(3.0)


@pytest.fixture(scope="module", params=["astropy.units", "pint"])
def u(request):
    module = pytest.importorskip(request.param)
    return module.UnitRegistry() if request.param == "pint" else module


def line(t, level, slope):
    return level + slope * t


def objects(items):
    return np.fromiter(items, object, len(items))


def test_every_array_is_read_as_its_magnitude(u):
    a, y = LINE_DESIGN * u.s, LINE_VALUES * u.km
    for found in (
        hh.lstsq(a, y).x,
        hh.nnls(a, y)[0],
        hh.factor(a).solve(y),
        hh.fit(a, y, weights=np.ones(3) / u.km**2, ridge=np.zeros(2) * u.s).coef,
        hh.fit_poly(T * u.s, y, 1).coef,
        hh.fit_rolling(a, y, 9, by=T * u.s).coef[-1],
        hh.fit_groups(a, y, np.ones(3) * u.m)[1].coef[0],
        hh.fit(list(a), list(y)).coef,
        hh.fit([[1, t] for t in T * u.s], objects(list(y))).coef,
        hh.fit_curve(lambda t, *p: line(t, *p) * u.km, T * u.s, y, [1, 1]).coef,
    ):
        assert type(found) is np.ndarray
        np.testing.assert_allclose(found, LINE_SOLUTION, rtol=1e-6)
    assert hh.solve(np.eye(2, dtype="f") * u.m, np.ones(2, "f") * u.m).dtype == np.float32


def test_gaps_stay_gaps(u):
    if hasattr(u, "define"):  # pint
        masked = u.Quantity(np.ma.masked_equal([1.0, 99, 5], 99), "m")
    else:
        masked = pytest.importorskip("astropy.utils.masked").Masked([1, 99, 5] * u.m, [0, 1, 0])
    for y in (masked, [1 * u.m, None, 5 * u.m], [1 * u.m, np.nan, 5 * u.m]):
        assert_close(hh.fit_poly(T, y, 1, nan_policy="omit").coef, [1, 2])


@pytest.mark.parametrize("hold", [list, tuple, deque, objects, lambda v: pd.Series(objects(v))])
def test_unlike_units_are_refused(u, hold):
    for other in (300 * u.cm, 3 * u.s, 3.0):
        with pytest.raises(TypeError, match="y holds unlike units"):
            hh.fit([[1], [1]], hold([1 * u.m, other]))
    converted = [each.to(u.m) for each in hold([1 * u.m, 300 * u.cm])]
    assert_close(hh.fit([[1], [1]], hold(converted)).coef, [2])


def test_unlike_units_are_refused_at_any_depth(u):
    for call in (
        lambda: hh.fit(LINE_DESIGN, [T * u.m, T * u.cm]),
        lambda: hh.fit(LINE_DESIGN, [list(T * u.m), list(T * u.cm)]),
        lambda: hh.lstsq([[1, 1 * u.m], [1, 300 * u.cm]], [1, 2]),
        lambda: hh.solve([[1 * u.m, 300 * u.cm], [2 * u.m, 100 * u.cm]], [1, 2]),
        lambda: hh.fit_poly([1 * u.s, 1 * u.ms], [1, 2], 1),
        lambda: hh.fit_groups([[1], [1]], [1, 2], [1 * u.m, 1 * u.cm]),
        lambda: hh.fit_bounded(LINE_DESIGN, T, upper=[1 * u.m, 300 * u.cm]),
    ):
        with pytest.raises(TypeError, match="unlike units"):
            call()


CALLS = [
    ("lower", lambda m, unit: m.fit_bounded(LINE_DESIGN, LINE_VALUES, 1.25 * unit)),
    ("upper", lambda m, unit: m.fit_bounded(LINE_DESIGN, LINE_VALUES, 0, [np.inf, 1 * unit])),
    ("upper", lambda m, unit: m.fit_bounded(LINE_DESIGN, LINE_VALUES, 0, np.ones((4, 2)) * unit)),
    ("total", lambda m, unit: m.fit_bounded(LINE_DESIGN, LINE_VALUES, total=2 * unit)),
    ("scale", lambda m, unit: m.fit_robust(LINE_DESIGN, LINE_VALUES, scale=np.ones(()) * unit)),
    ("center", lambda m, unit: m.fit_poly(T, LINE_VALUES, 1, center=2 * unit)),
    ("window", lambda m, unit: m.fit_rolling(LINE_DESIGN, LINE_VALUES, 1.5 * unit, by=T)),
    ("p0", lambda m, unit: m.fit_curve(line, T, LINE_VALUES, np.ones(2) * unit)),
    ("p0", lambda m, unit: m.fit_curve(line, T, LINE_VALUES, [1 * unit, 2 * unit**2])),
    ("bounds", lambda m, unit: m.fit_curve(line, T, LINE_VALUES, [0, 0], bounds=(0, 1 * unit))),
    ("bounds", lambda m, unit: m.fit_curve(line, T, T, [0, 0], bounds=np.arange(2) * unit)),
    ("scale", lambda m, unit: m.fit_curve(line, T, T**2, [1, 1], loss="huber", scale=2 * unit)),
]


@pytest.mark.parametrize("module", ["householder", "householder.dask"])
@pytest.mark.parametrize(("name", "call"), CALLS)
def test_what_is_compared_with_the_data_warns_of_its_unit(u, module, name, call):
    module = pytest.importorskip(module)
    with pytest.warns(UserWarning, match=f"{name}.* has the unit .*not converted") as caught:
        found = np.asarray(call(module, u.cm).coef)
    assert {warning.filename for warning in caught} == {__file__}
    np.testing.assert_array_equal(found, call(module, 1).coef)
    np.testing.assert_array_equal(found, call(module, u.Quantity(1.0)).coef)
