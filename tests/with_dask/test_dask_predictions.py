"""A lazy Fit predicts lazily, and a computed one still predicts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.lazy import CHUNKS, DATES, DESIGN, T, computing_nothing, da, dask, series

import householder as hh

hd = pytest.importorskip("householder.dask")

TRAP = np.column_stack([DESIGN, 2 * DESIGN[:, 1]])
CALLS = {
    "fit": ("fit", DESIGN, (), {"cov": True}),
    "trap": ("fit", TRAP, (), {"cov": "unscaled", "undetermined": "nan"}),
    "sandwich": ("fit", DESIGN, (), {"cov": "HC1"}),
    "robust": ("fit_robust", DESIGN, (), {"cov": True}),
    "bounded": ("fit_bounded", DESIGN, (), {}),
    "rolling": ("fit_rolling", DESIGN, (12,), {"cov": True}),
    "powers": ("fit_poly", T, (2,), {"center": 1.5}),
    "years": ("fit_poly", 2000 + T, (2,), {"cov": True}),
    "dates": ("fit_poly", DATES, (1,), {"unit": "year"}),
    "durations": (
        "fit_poly",
        DATES - DATES[0],
        (1,),
        {"unit": "day", "center": DATES[9] - DATES[0]},
    ),
}


@CHUNKS
@pytest.mark.parametrize("call", CALLS)
def test_lazy_and_computed_fits_predict_as_in_memory(rng, chunks, call):
    name, a, extra, options = CALLS[call]
    y, options = series(rng), {"nan_policy": "omit", **options}
    asked = {"stderr": "cov" in options, "axis": 1}
    expected = getattr(hh, name)(a, y, *extra, **options).predict(a, **asked)
    with computing_nothing():
        fit = getattr(hd, name)(a, da.from_array(y, chunks), *extra, **options)
        lazy = [fit.predict(rows, **asked) for rows in (a, da.from_array(a, 10))]
    assert isinstance(lazy[0][0], da.Array) and np.shape(expected)[-1] == lazy[0][0].shape[-1]
    fit, lazy = dask.compute(fit, lazy, scheduler="sync")
    for found in (*lazy, fit.predict(a, **asked)):
        assert_allclose(found, expected, rtol=1e-8)


def test_lazy_dates_and_an_x_for_each_series(rng):
    y, x = series(rng), DATES + rng.integers(0, 9, (4, 5, 24))
    options = {"unit": "day", "center": DATES[3], "nan_policy": "omit"}
    expected = hh.fit_poly(x, y, 1, **options)
    for given in x, x.astype(object):
        lazy = da.from_array(given, (3, 2, 12))
        fit = hd.fit_poly(lazy, da.from_array(y, 2), 1, **options)
        assert_allclose(fit.predict(lazy).compute(scheduler="sync"), expected.predict(x))
        assert_allclose(fit.predict(DATES[0]).compute(scheduler="sync"), expected.predict(DATES[0]))
    with pytest.raises(TypeError, match="fitted to dates"):
        fit.predict(da.ones(3))


def test_masks_broadcasting_and_empty_rows(rng):
    y = np.nan_to_num(series(rng))[:, :1]
    rows = np.ma.masked_greater(rng.random((2, 1, 5, 6, 3)), 0.9)
    fit, expected = hd.fit(DESIGN, da.from_array(y, 2), cov=True), hh.fit(DESIGN, y, cov=True)
    for new in rows, rows[..., :0, :], rows[:0]:
        for given in new, da.from_array(new, 2, asarray=False):
            found = dask.compute(*fit.predict(given, stderr=True), scheduler="sync")
            assert_allclose(found, expected.predict(new, stderr=True))


def test_predictions_are_cut_to_dasks_chunk_size():
    fit = hd.fit_poly(T, da.ones((40, 24), chunks=20), 1)
    with dask.config.set({"array.chunk-size": "16kB"}):
        values = fit.predict(np.arange(1000))
    assert values.chunksize == (20, 100)
    assert_allclose(values.compute(scheduler="sync"), 1)


def test_labels_and_refusals_come_at_once():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(DESIGN, columns=["one", "t", "wave"])
    with computing_nothing():
        fit = hd.fit(frame, da.ones((4, 24), chunks=2))
        with pytest.warns(UserWarning, match="different orders"):
            fit.predict(frame[["t", "one", "wave"]])
        with pytest.raises(np.linalg.LinAlgError):
            fit.predict(TRAP)
        with pytest.raises(TypeError, match="call the model"):
            hd.fit_curve(lambda x, p: p * x, T, da.ones((4, 24)), [1]).predict(T)


@pytest.mark.parametrize("kind", [True, "unscaled"])
def test_lazy_intervals(rng, kind):
    pytest.importorskip("scipy")
    y, options = series(rng), {"stderr": kind, "nan_policy": "omit"}
    with computing_nothing():
        lazy = hd.fit(DESIGN, da.from_array(y, 3), **options).conf_int(0.1)
    expected = hh.fit(DESIGN, y, **options).conf_int(0.1)
    assert lazy.shape == expected.shape
    assert_allclose(lazy.compute(scheduler="sync"), expected)
