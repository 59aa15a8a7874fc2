"""The loop that the iterative fits share, seen through fit_robust."""

import pickle
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.robust import LOSSES, assert_same_systems, cloudy, reweighted

import householder as hh

OPTIONS = {"nan_policy": "omit", "stderr": True, "residuals": True, "max_iter": 500}


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("shared", [True, False], ids=["shared", "own"])
@pytest.mark.parametrize("loss", LOSSES)
def test_bits_depend_on_neither_neighbours_nor_workers(isa, rng, real, shared, loss):
    a, y = (values.astype(real) for values in cloudy(rng, 300))
    y[::17, 30], y[::23], y[::29], y[::31, 7:] = 1e12, np.nan, 3, np.nan
    a = a if shared else np.tile(a, (300, 1, 1))
    weights = None if shared else rng.uniform(0.5, 2, y.shape)
    fit = hh.fit_robust(a, y, loss=loss, weights=weights, workers=1, **OPTIONS)
    order = rng.permutation(300)
    weights = None if shared else weights[order]
    other = hh.fit_robust(a, y[order], loss=loss, weights=weights, workers=3, **OPTIONS)
    assert_same_systems(fit, order, other)


def test_one_warning_counts_the_systems_that_ran_out(rng):
    a, y = cloudy(rng, 50)
    y[:5], y[5:8] = np.nan, 1
    with pytest.warns(hh.ConvergenceWarning, match="42 of 50 systems.*max_iter=2") as caught:
        fit = hh.fit_robust(a, y, nan_policy="omit", max_iter=2, progress=lambda done, total: None)
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(np.flatnonzero(fit.converged), [5, 6, 7])
    assert_array_equal(fit.iterations[8:], 2)
    assert_allclose(fit.coef[9], reweighted(a, y[9], "huber", steps=2)[0], rtol=1e-3)
    assert pickle.loads(pickle.dumps(caught[0].message)).__module__ == "householder"


def test_tol_trades_steps_for_digits(rng):
    a, y = cloudy(rng, 50)
    fits = [hh.fit_robust(a, y, tol=tol, **OPTIONS) for tol in (1e-2, 1e-6, 0)]
    assert fits[0].iterations.sum() < fits[1].iterations.sum() < fits[2].iterations.sum()
    assert_allclose(fits[1].coef, fits[2].coef, atol=1e-6)


def test_progress_reaches_the_total_and_changes_nothing(rng):
    a, y = cloudy(rng, 200)
    y, calls = y.reshape(10, 20, -1), []
    fit = hh.fit_robust(a, y, progress=lambda *call: calls.append(call), **OPTIONS)
    done, totals = np.array(calls).T
    assert len(calls) > 2
    assert (np.diff(done) > 0).all()
    assert done[-1] == 200
    assert_array_equal(totals, 200)
    assert_same_systems(fit, ..., hh.fit_robust(a, y, **OPTIONS))


def test_a_callable_may_end_the_call(rng):
    with pytest.raises(ZeroDivisionError):
        hh.fit_robust(*cloudy(rng, 50), progress=lambda done, total: 1 / 0)


def test_the_bar(rng, capsys, monkeypatch):
    pytest.importorskip("tqdm")
    hh.fit_robust(*cloudy(rng, 50), progress=True, **OPTIONS)
    assert "50/50" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="needs tqdm"):
        hh.fit_robust(*cloudy(rng, 50), progress=True)


def test_memory_does_not_grow_with_the_batch(rng):
    a, y = cloudy(rng, 1)
    y = np.broadcast_to(y, (20_000, 60))  # a copy would take 9.6 MB
    tracemalloc.start()
    fit = hh.fit_robust(a, y, nan_policy="omit", workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    results = sum(value.nbytes for value in vars(fit).values() if isinstance(value, np.ndarray))
    assert peak - results < 1e6
