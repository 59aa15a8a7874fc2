"""The answer does not depend on the container: memory, Dask or xarray, with labels in any order."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from support.laws import choose, squares
from support.laws.agreement import assert_agree
from support.laws.containers import InMemory, Labelled, Lazy, masked
from support.laws.methods import draw, each_method
from support.laws.nonlinear import assert_same_curves, draw_curves
from support.laws.squares import answer, assert_same_solutions, draw_squares

import householder as hh


def assert_fits_alike(rng, method, library):
    problem = draw(rng, method, suits=lambda problem: problem.count * problem.y[0].size < 20_000)
    assert_agree(method, problem, method(problem), method(problem, library(rng)))


@pytest.mark.seeds(8)
@each_method(but=["Accumulator", "factor"])  # whose objects take arrays through the same readers
def test_fits_in_memory(rng, method):
    assert_fits_alike(rng, method, InMemory)


@pytest.mark.seeds(10)
@each_method("fit", "fit_poly", "fit_rolling", "lstsq", "fit_robust", "fit_bounded", "nnls")
def test_fits_through_dask(rng, method):
    assert_fits_alike(rng, method, Lazy)


@pytest.mark.seeds(5)
@each_method("fit")
def test_masked_chunks_are_gaps_where_the_weights_add_a_dimension(rng, method):
    xr, hx = pytest.importorskip("xarray"), pytest.importorskip("householder.xarray")

    def suits(problem):
        return problem.a.ndim == 2 and np.isnan(problem.y).any() and problem.weights is not None

    problem = draw(rng, method, suits=suits).but(options={"nan_policy": "omit"}, count=1)
    chunks = pytest.importorskip("dask.array").from_array(
        masked(problem.y), (3, -1), asarray=False, meta=np.ndarray
    )
    weights = np.broadcast_to(problem.weights, (2, *problem.y.shape))
    weights = xr.DataArray(weights, dims=["weighting", "site", "time"])
    y = xr.DataArray(chunks, dims=["site", "time"])
    found = hx.fit(problem.a, y, "time", weights=weights, nan_policy="omit").isel(weighting=1)
    fields = {name: v.values for name, v in found.compute(scheduler="sync").data_vars.items()}
    assert_agree(method, problem, method(problem), fields)


@pytest.mark.seeds(8)
@each_method("fit", "fit_poly", "fit_robust", "fit_bounded")
def test_fits_through_xarray(rng, method):
    assert_fits_alike(rng, method, Labelled)


@pytest.mark.seeds(15)
@pytest.mark.parametrize("library", [InMemory, Lazy])
def test_square_systems(rng, library):
    case = draw_squares(rng, squares.solve)
    held = answer(squares.solve, case, library(rng))
    assert_same_solutions(case, answer(squares.solve, case), held)


@pytest.mark.seeds(6)
@pytest.mark.parametrize("library", [InMemory, Lazy, Labelled])
def test_curves(rng, library):
    curves = draw_curves(rng)
    held = curves.fit(library(rng))
    assert_same_curves(curves, curves.fit(), held.coef, held.converged)


# Calls that are all but the same. Each function gives a name, and the arguments of two calls.

M = 24
T = np.linspace(0, 1, M)
DESIGN = np.column_stack([T**0, T])


def two_slices(rng, values):
    """Of equal length and with one buffer, so that only an offset tells them apart."""
    pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    whole = choose(rng, [np.array, pd.Series, pd.array, pa.array, pl.Series])(values.tolist())
    return whole[:M], whole[M:]


def sliced_weights(rng):
    slices = two_slices(rng, rng.uniform(0.1, 9, 2 * M))
    return "fit", [{"a": DESIGN, "weights": weights} for weights in slices]


def sliced_abscissae(rng):
    return "fit_poly", [{"x": x, "deg": 1} for x in two_slices(rng, rng.random(2 * M))]


def sliced_labels(rng):
    slices = two_slices(rng, rng.choice(["north", "south"], 2 * M))
    return "fit_rolling", [{"a": DESIGN, "window": 6, "groups": labels} for labels in slices]


def masks(rng):
    designs = [np.ma.array(DESIGN, mask=rng.random((M, 2)) < 0.2) for _ in range(2)]
    return "fit", [{"a": a, "nan_policy": "omit"} for a in designs]


def one_option(rng):
    name, option, values = choose(rng, [
        ("fit", "ridge", [0.5, 1]),
        ("fit", "stderr", [True, "HC1"]),
        ("fit", "stderr", ["HC0", "HAC"]),
        ("fit_robust", "loss", ["huber", "cauchy"]),
        ("fit_bounded", "upper", [[1, 0.01], [0.01, 1]]),
        ("fit_rolling", "window", [5, 6]),
    ])  # fmt: skip
    return name, [{"a": DESIGN, option: value} for value in values]


def mixed_line(x, level, slope, mixing):
    return level + slope * (x @ mixing)


def transposed_constant(rng):
    mixing = rng.random((M, M))
    ways = [lambda m: partial(mixed_line, mixing=m), lambda m: lambda *p: mixed_line(*p, m)]
    models = map(choose(rng, ways), (mixing, mixing.T))
    return "fit_curve", [{"f": f, "x": T, "p0": [1, 1]} for f in models]


@pytest.mark.seeds(8)
@pytest.mark.parametrize(
    "calls",
    [sliced_weights, sliced_abscissae, sliced_labels, masks, one_option, transposed_constant],
)
def test_two_calls_in_one_graph(rng, calls):
    dask, hd = pytest.importorskip("dask"), pytest.importorskip("householder.dask")
    (name, both), y = calls(rng), 1 + T + rng.normal(0, 0.3, (4, M))
    chunked = pytest.importorskip("dask.array").from_array(y, (2, choose(rng, [M, 10])))
    lazy = [getattr(hd, name)(y=chunked, **arguments) for arguments in both]
    for arguments, found in zip(both, dask.compute(*lazy, scheduler="sync"), strict=True):
        expected = getattr(hh, name)(y=y, **arguments)
        for field in ("coef", "stderr")[: 1 + ("stderr" in arguments)]:
            np.testing.assert_allclose(getattr(found, field), getattr(expected, field), 1e-5, 1e-5)
