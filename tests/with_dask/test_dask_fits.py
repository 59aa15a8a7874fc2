"""Each fit and keyword gives lazily what it gives in memory."""

import numpy as np
import pytest
from support.lazy import CHUNKS, DESIGN, M, T, assert_same_call, computing_nothing, series

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
hd = pytest.importorskip("householder.dask")


@pytest.fixture
def y(rng):
    return series(rng)


@CHUNKS
def test_polynomials(rng, y, chunks):
    arguments = {"y": y, "deg": 2, "center": 1.5, "cov": True, "weights": rng.uniform(1, 2, M)}
    own = T + rng.uniform(0, 0.1, (5, M))
    for x, x_chunks in [(T, None), (T, 5), (own, None), (own, (2, 9))]:
        assert_same_call("fit_poly", {"x": x, **arguments}, {"y": chunks, "x": x_chunks})


@CHUNKS
@pytest.mark.parametrize("window", [12, None])
def test_windows_reach_across_chunks(y, chunks, window):
    arguments = {"a": DESIGN, "y": y, "window": window, "min_rows": 8, "stderr": True}
    assert_same_call("fit_rolling", arguments, {"y": chunks})


@pytest.mark.parametrize("shape", [(5, 3), (4, 1, 1), (1, 5, M, 3), (2, 1, 1, 1, 3)])
def test_ridge_for_each_series_or_window(rng, y, shape):
    arguments = {"a": DESIGN, "y": y, "window": 9, "ridge": rng.uniform(1, 2, shape)}
    assert_same_call("fit_rolling", arguments, {"y": (3, 2, 7), "ridge": 3})


def test_joining_rows_keeps_chunks_small():
    cube = da.ones((40, 30, 100), chunks=(40, 30, 2))
    with dask.config.set({"array.chunk-size": 80_000}):
        trend = hd.fit_poly(np.arange(100), cube, 1).coef
        windows = hd.fit_rolling(np.ones((100, 2)), cube, 5, cov=True).cov
    assert (trend.chunksize, windows.chunksize) == ((3, 30, 2), (1, 10, 100, 2, 2))
    np.testing.assert_allclose(trend[..., 0].compute(), np.ones((40, 30)))


def test_changing_an_argument_later_changes_nothing():
    x = np.arange(4.0)
    slope = hd.fit_poly(x, da.arange(4.0), 1).coef[1]
    x *= 2
    assert slope.compute() == pytest.approx(1)


def test_a_warning_about_the_data_comes_from_computing():
    result = hd.fit_poly(1e9 + T, da.from_array(np.cos(T)), 4)
    with pytest.warns(UserWarning, match="in one chunk.*center="):
        result.coef.compute()


@pytest.mark.parametrize("rows", [-1, 6])
def test_a_warning_about_a_keyword_comes_once_from_the_call(rows):
    with pytest.warns(UserWarning, match="counts as True") as caught:
        result = hd.fit(DESIGN, da.ones((4, M), chunks=(2, rows)), stderr="no")
    assert [warning.filename for warning in caught] == [__file__]
    assert result.stderr.compute().shape == (4, 3)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda y: hd.fit(DESIGN, y, weight=2), TypeError, "weight"),
        (lambda y: hd.fit(DESIGN, y, rcond=y.min()), TypeError, "rcond cannot be lazy"),
        (lambda y: hd.fit(DESIGN, y, ridge=y[:3, :3]), ValueError, r"ridge.*\(3, 3\)"),
        (lambda y: hd.fit(None, y), TypeError, "a is None"),
        (lambda y: hd.fit_poly(T[1:], y, 1), ValueError, r"\(23,\).*\(4, 24\)"),
        (lambda y: hd.fit_poly(T, y, -1), ValueError, "deg"),
        (lambda y: hd.fit_curve(np.multiply, T[1:], y, [1]), ValueError, r"\(23,\).*\(4, 24\)"),
        (lambda y: hd.fit_rolling(DESIGN, y, 0), ValueError, "window"),
    ],
)
def test_the_call_refuses_bad_arguments(call, error, message):
    with computing_nothing(), pytest.raises(error, match=message):
        call(da.ones((4, M), chunks=2))
