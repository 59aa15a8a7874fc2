"""`axis`, `min_rows` and a ridge for each system, in every call that takes them."""

import tracemalloc

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal
from support.fits import (
    assert_all_nan,
    assert_fit,
    assert_identical_fits,
    expected_fit,
    pick,
    random_problem,
    with_gaps,
)

import householder as hh


@pytest.mark.parametrize("axis", [0, 1, 2, -2, np.int64(-3)])
def test_axis_says_where_the_rows_are(rng, axis):
    a, y, weights = random_problem(rng, (4, 5, 9, 3), np.dtype(float))
    y, x = np.ma.masked_invalid(with_gaps(rng, y)), rng.random(y.shape)

    def put(values):
        return np.moveaxis(values, -1, axis) if np.ndim(values) == 3 else values

    calls = [
        lambda y, move, **options: hh.fit(a, y, **options),
        lambda y, move, **options: hh.fit(a[0, 0], y, **options),
        lambda y, move, **options: hh.fit_poly(move(x), y, 2, center=0.5, **options),
        lambda y, move, **options: hh.fit_poly(x[0, 0], y, 2, center=0.5, **options),
        lambda y, move, **options: hh.Accumulator().add(a, y, **options).fit(),
    ]
    for call in calls:
        for w in (None, 2.0, weights[0, 0], weights, weights[:, :1]):
            moved = call(put(y), put, weights=put(w), axis=axis, nan_policy="omit")
            assert_identical_fits(moved, call(y, np.asarray, weights=w, nan_policy="omit"))


def test_axis_copies_nothing():
    cube = np.ones((400, 50, 50), np.int16)
    tracemalloc.start()
    result = hh.fit(np.ones((400, 1)), cube, axis=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(result.coef, np.ones((50, 50, 1)))
    assert peak < cube.nbytes / 2


def test_axis_refuses_what_it_could_misread():
    a, cube = np.ones((4, 1)), np.ones((4, 4, 4))
    with pytest.raises(LinAlgError, match=r"weights has shape \(4, 4\).*as many axes as y"):
        hh.fit(a, cube, weights=np.ones((4, 4)), axis=0)
    with pytest.raises(LinAlgError, match=r"x has shape \(4, 4\).*as many axes as y"):
        hh.fit_poly(np.ones((4, 4)), cube, 1, axis=1)
    with pytest.raises(LinAlgError, match=r"\(4, 1\), y has shape \(5, 4\).*axis 0"):
        hh.fit(a, np.ones((5, 4)), axis=0)
    with pytest.raises(np.exceptions.AxisError):
        hh.fit(a, cube, axis=3)
    for axis in (None, 0.0, True, (0,)):
        with pytest.raises(TypeError, match="axis"):
            hh.fit(a, cube, axis=axis)


def test_labels_are_compared_along_the_axis():
    pd = pytest.importorskip("pandas")
    a, y = pd.DataFrame(np.ones((3, 1))), pd.DataFrame(np.arange(9.0).reshape(3, 3))
    assert_allclose(hh.fit(a, y.iloc[:, ::-1], axis=0).coef.ravel(), [5, 4, 3])
    with pytest.warns(UserWarning, match="different orders"):
        hh.fit(a, y[::-1], axis=0)


@pytest.mark.parametrize("shape", [(6, 2), (300, 70), (6000, 2)])
@pytest.mark.parametrize("gaps", [0, 2])
def test_min_rows_counts_the_usable_rows(rng, shape, gaps):
    a, y, weights = random_problem(rng, shape, np.dtype(float))
    m, usable, options = shape[0], shape[0] - gaps, {}
    if gaps:
        y[0], weights[1], options = np.nan, 0, {"weights": weights, "nan_policy": "omit"}
    calls = {
        "fit": lambda **more: hh.fit(a, y, **options, **more),
        "shared": lambda **more: pick(hh.fit(a, [y] * 9, **options, **more), 4),
        "groups": lambda **more: pick(hh.fit_groups(a, y, [0] * m, **options, **more)[1], 0),
        "pieces": hh.Accumulator().add(a, y, **options).fit,
    }
    for name, call in calls.items():
        assert_fit(
            call(min_rows=usable, stderr=True), expected_fit(a, y, options.get("weights")), name
        )
        for fewest in (usable + 1, 10**30):
            too_few = call(min_rows=fewest, stderr=True)
            assert_all_nan(too_few, name)
            assert (too_few.nobs, too_few.rank) == (usable, 0)
    assert_all_nan(hh.fit_poly(np.arange(m), y, 1, min_rows=usable + 1, **options))


def test_min_rows_is_a_count():
    assert np.isnan(hh.fit([[1.0]], [np.nan], nan_policy="omit", min_rows=0).coef).all()
    with pytest.raises(ValueError, match="min_rows"):
        hh.fit([[1.0]], [1.0], min_rows=-1)
    with pytest.raises(TypeError, match="min_rows"):
        hh.fit([[1.0]], [1.0], min_rows=1.5)


@pytest.mark.parametrize("shape", [(9, 3), (2, 4), (150, 70), (5000, 2)])
@pytest.mark.parametrize("width", ["one", "each"])
def test_each_system_may_have_its_own_ridge(rng, dtype, shape, width):
    a, y, _ = random_problem(rng, (5, *shape), dtype)
    ridge = rng.uniform(1, 9, (5, 1 if width == "one" else shape[1])) * shape[0]
    ridge[1] = 0
    results = [
        (hh.fit(a, y, ridge=ridge), a, y),
        (hh.Accumulator().add(a, y).fit(ridge=ridge), a, y),
        (hh.fit(a[0], y, ridge=ridge), [a[0]] * 5, y),
        (hh.fit(a[0], y[0], ridge=ridge), [a[0]] * 5, [y[0]] * 5),
        (hh.Accumulator().add(a[0], y[0]).fit(ridge=ridge), [a[0]] * 5, [y[0]] * 5),
        (
            hh.fit_groups(np.concatenate(a), y.ravel(), np.arange(5).repeat(shape[0]), ridge=ridge)[
                1
            ],
            a,
            y,
        ),
    ]
    if shape[0] < 10:
        rolled = hh.fit_rolling(a, y, None, min_rows=1, ridge=ridge)
        results.append((pick(rolled, (slice(None), -1)), a, y))
    for case, (result, designs, values) in enumerate(results):
        for i in range(5):
            assert_fit(
                pick(result, i), expected_fit(designs[i], values[i], ridge=ridge[i]), (case, i)
            )


def test_ridge_for_each_polynomial_and_window(rng):
    x, y, ridge = np.arange(8.0), rng.random((3, 8)), np.array([[0.5], [2], [30]])
    powers = np.vander(x - 3, 3, increasing=True)
    assert_allclose(
        hh.fit_poly(x, y.T, 2, center=3, ridge=ridge, axis=0).coef,
        [hh.fit(powers, y[i], ridge=ridge[i, 0]).coef for i in range(3)],
    )
    means = hh.fit_rolling(np.ones((8, 1)), y[0], 1, ridge=x[:, None])
    assert_allclose(means.coef[:, 0], y[0] / (1 + x))
    with pytest.raises(LinAlgError, match=r"ridge, of shape \(3, 1\).*\(8, 1\)"):
        hh.fit_rolling(np.ones((8, 1)), y[0], 1, ridge=ridge)


def test_a_system_ignores_its_neighbours_ridge(rng):
    a, y, _ = random_problem(rng, (6, 9, 3), np.dtype(float))
    zeros, some = np.zeros((6, 1)), np.arange(6.0)[:, None]
    assert_array_equal(hh.fit(a, y, ridge=zeros).coef[0], hh.fit(a, y, ridge=some).coef[0])
    assert_fit(hh.fit(a, y, ridge=zeros, stderr=True, cov=True), expected_fit(a, y))


def test_a_bad_ridge_is_refused():
    a, y = np.ones((3, 4, 2)), np.ones((3, 4))
    with pytest.raises(LinAlgError, match=r"\(3,\).*\(\.\.\., 1\)"):
        hh.fit(a, y, ridge=[1, 2, 3])
    with pytest.raises(LinAlgError, match=r"ridge, \(4,\).*\(3,\)"):
        hh.fit(a, y, ridge=np.ones((4, 1)))
    for bad in (-1, np.nan, np.inf):
        with pytest.raises(ValueError, match="ridge must be finite"):
            hh.fit(a, y, ridge=[[1], [bad], [0]])
