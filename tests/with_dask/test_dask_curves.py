"""Lazy curves: each way of evaluation, counts, images, and the warnings about the model."""

import inspect
import math
import typing

import numpy as np
import pytest
from support.lazy import T, assert_lazily_equal, assert_same_call, chunked, computing_nothing

import householder as hh

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
hd = pytest.importorskip("householder.dask")
keywords = pytest.importorskip("householder._dask.keywords")

ROW, COLUMN = np.mgrid[:6.0, :6.0]  # a square hides a swap from the shapes
P0 = [30, 2.5, 2.5]
ULPS = 1e10  # the searches stop within their tolerance of each other


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def decay_of_one(t, height, rate):
    return np.array([height * math.exp(-rate * each) for each in t])


def spot(position, height, down, across):
    row, column = position
    return 2 + height * np.exp(-((row - down) ** 2) / 4 - (column - across) ** 2 / 2)


@pytest.fixture
def counts(rng):
    return rng.poisson(decay(T, rng.uniform(50, 90, (5, 1)), 0.7))


@pytest.fixture
def images(rng):
    """A (2, 3) batch, with masked pixels."""
    values = rng.poisson(spot((ROW, COLUMN), rng.uniform(40, 60, (2, 3, 1, 1)), 2, 3))
    return np.ma.MaskedArray(values, rng.random(values.shape) < 0.05)


def test_every_keyword_is_typed():
    typed = typing.get_type_hints(keywords.CurveOptions)
    assert set(inspect.signature(hh.fit_curve).parameters) == {"f", "x", "y", "p0", *typed}


@pytest.mark.parametrize("evaluate", [None, "traced", "blocks", "single"])
@pytest.mark.parametrize("loss", [None, "poisson"])
def test_each_way_of_evaluation(counts, evaluate, loss):
    own = T * np.linspace(1, 1.1, 5)[:, None]
    arguments = {"f": decay, "y": counts, "p0": [60, 1], "evaluate": evaluate, "loss": loss}
    for x in (T, own):
        assert_same_call("fit_curve", {**arguments, "x": x, "stderr": True}, {"y": (2, 9)}, ULPS)


def test_counts_keep_their_law(counts):
    options = {"loss": "poisson", "stderr": True, "weights": 0.02}
    lazy = hd.fit_curve(decay, T, chunked(counts, 3), [60, 1], **options)
    expected = hh.fit_curve(decay, T, counts, [60, 1], **options)
    np.testing.assert_allclose(np.log(lazy.pvalues), np.log(expected.pvalues), rtol=1e-4)


@pytest.mark.parametrize("evaluate", [None, "traced", "blocks", "single"])
def test_the_call_does_not_run_the_model(evaluate):
    calls = []
    y, options = -da.ones((2, 6, 6), chunks=3), {"loss": "poisson", "axis": (1, 2)}
    with computing_nothing():
        lazy = hd.fit_curve(lambda x, c: calls.append(c), y, y, [1], evaluate=evaluate, **options)
    assert not calls
    with pytest.raises(ValueError, match="negative"):
        lazy.coef.compute()


def test_a_model_that_cannot_be_traced_is_refused_when_it_is_computed(counts):
    lazy = hd.fit_curve(decay_of_one, T, chunked(counts, 3), [60, 1], evaluate="traced")
    with pytest.raises(TypeError) as expected:
        hh.fit_curve(decay_of_one, T, counts, [60, 1], evaluate="traced")
    with pytest.raises(TypeError) as caught:
        lazy.coef.compute()
    assert str(caught.value) == str(expected.value)


@pytest.mark.parametrize("scheduler", ["sync", "threads"])
def test_falling_back_warns_once_and_each_chunk_reports_its_unconverged(counts, scheduler):
    y = np.where(np.arange(5)[:, None] < 2, np.nan, counts)  # the first chunk never calls f
    lazy = hd.fit_curve(decay_of_one, T, chunked(y, (2, -1)), [40, 1], max_iter=1)
    with pytest.warns((UserWarning, hh.ConvergenceWarning)) as caught:
        lazy.coef.compute(scheduler=scheduler)
    (fallback,) = (str(w.message) for w in caught if w.category is not hh.ConvergenceWarning)
    assert "single" in fallback
    assert not fallback.startswith("in one chunk")
    assert sum(str(w.message).startswith("in one chunk") for w in caught) == 2


@pytest.mark.parametrize("axis", [(2, 3), (-1, -2), (0, 1), (3, 1)], ids=str)
@pytest.mark.parametrize("loss", ["poisson", "huber"])
def test_images(rng, images, axis, loss):
    y = np.moveaxis(images, (2, 3), axis)
    own_rows = ROW[:, :1] + rng.uniform(0, 0.2, (2, 1, 1, 1))
    row, column, weights = (
        np.moveaxis(each, (2, 3), axis)
        for each in (own_rows, COLUMN[None, None], rng.uniform(1, 2, (1, 3, 1, 6)))
    )
    options = {"axis": axis, "loss": loss, "nan_policy": "omit", "residuals": True, "cov": True}
    with computing_nothing():
        x, lazy_weights = (chunked(row, 1), column), chunked(weights, 4)
        lazy = hd.fit_curve(spot, x, chunked(y, 2), P0, weights=lazy_weights, **options)
    expected = hh.fit_curve(spot, (row, column), y, P0, weights=weights, **options)
    assert expected.converged.all()
    assert_lazily_equal(lazy, expected, ULPS)


@pytest.mark.parametrize("lazy", [None, 4])
def test_grids_of_one_image(images, lazy):
    options = {"axis": (-2, -1), "nan_policy": "omit", "leverage": True}
    for y, p0 in [(images, P0), (images[0, 0], P0), (images[0, 0], [P0, P0])]:
        for x in [(ROW, COLUMN), (ROW[:, :1], COLUMN[:1])]:
            given = tuple(chunked(each, lazy) for each in x)
            result = hd.fit_curve(spot, given, chunked(y, 4), p0, weights=2, **options)
            assert_lazily_equal(result, hh.fit_curve(spot, x, y, p0, weights=2, **options), ULPS)


@pytest.mark.parametrize("axis", [-1, (0, 1)], ids=str)
def test_stacked_predictors_are_refused_even_with_a_chunk_for_each(axis):
    def plane(x, down, across):
        assert not isinstance(down, float) or down >= 1.5  # not even a trial leaves the bounds
        return down * x[0] + across * x[1]

    grids = (ROW.ravel(), COLUMN.ravel()) if axis == -1 else (ROW, COLUMN)
    x, y = da.stack([da.from_array(each) for each in grids]), plane(grids, 2, 3)
    options = {"axis": axis, "bounds": (1.5, 9)}
    with pytest.raises(ValueError, match=r"stack of predictors.*tuple\(x\)"):
        hd.fit_curve(plane, x, y, [1, 1], **options).coef.compute()
    np.testing.assert_allclose(hd.fit_curve(plane, tuple(x), y, 1, **options).coef, [2, 3])


def test_a_column_as_x_warns_from_the_call(counts):
    with computing_nothing(), pytest.warns(UserWarning, match="makes 24 fits") as caught:
        hd.fit_curve(decay, chunked(T[:, None], 5), counts[0], [60, 1])
    assert [warning.filename for warning in caught] == [__file__]


def test_a_tuple_of_one_axis(counts):
    arguments = {"f": decay, "x": T, "y": counts.T, "p0": [60, 1], "axis": (0,), "residuals": True}
    assert_same_call("fit_curve", arguments, {"y": 3}, ULPS)


def test_joined_images_stay_within_the_size_of_a_chunk():
    y = da.ones((64, 6, 6), chunks=(64, 3, 3))
    with dask.config.set({"array.chunk-size": 1}):
        lazy = hd.fit_curve(spot, (ROW, COLUMN), y, P0, axis=(1, 2), residuals=True)
    assert lazy.residuals.chunksize == (16, 6, 6)


@pytest.mark.parametrize(
    "options",
    [
        {"evaluate": "fast"},
        {"loss": "poisson", "tuning": 2},
        {"axis": (1, -2)},
        {"axis": (1, 3)},
        {"axis": ()},
        {"weights": np.ones((5, 6))},
        {"weights": np.ones((2, 6, 6))},
        {"weights": np.ones((1, 5, 6))},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_call_refuses_what_is_refused_in_memory(images, options):
    y, options = images[0], {"axis": (1, 2), **options}
    with pytest.raises((TypeError, ValueError)) as expected:
        hh.fit_curve(spot, (ROW, COLUMN), y, P0, **options)
    with computing_nothing(), pytest.raises(expected.type, match=list(options)[-1]):
        hd.fit_curve(spot, (ROW, COLUMN), chunked(y, 2), P0, **options)


def test_calls_that_differ_in_one_keyword_share_no_task(rng):
    y, x = rng.poisson(20, (4, 4, 4)), rng.uniform(1, 2, (4, 4, 4))
    changes = [{}, {"axis": (0, 2)}, {"axis": (0, 1)}, {"loss": "poisson"}, {"evaluate": "single"}]
    calls = [{"axis": (1, 2), **change} for change in changes]

    def fit(module, y, options):
        return module.fit_curve(lambda x, c: c * x, x, y, [9], **options).coef

    lazy = [fit(hd, chunked(y, 2), options) for options in calls]
    assert len({each.name for each in lazy}) == len(calls)
    for found, options in zip(dask.compute(*lazy), calls, strict=True):
        np.testing.assert_allclose(found, fit(hh, y, options), rtol=1e-6)
