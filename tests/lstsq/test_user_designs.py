"""Users' own designs on every route, against LAPACK in the same precision and an exact answer."""

import functools

import numpy as np
import pytest
from support import eps
from support.designs import DESIGNS, exact_values

import householder as hh

ROWS = 60
COPIES = 400  # repeating every row changes no fit, and makes a problem long enough to be split


@functools.cache
def prepared(design, dtype):
    """The problem as rounded to the type, its exact fitted values, and the error allowed."""
    linalg = pytest.importorskip("scipy.linalg")
    a, y, weights, dependent = design(np.random.default_rng(11), ROWS)
    a, y, rank = a.astype(dtype), y.astype(dtype), a.shape[1] - dependent
    exact = exact_values(a[:, :rank], y, weights)
    roots = np.sqrt(np.ones(ROWS) if weights is None else weights).astype(dtype)
    q, r = linalg.qr(a[:, :rank] * roots[:, None], mode="economic")
    coef = linalg.solve_triangular(r, q.T @ (y * roots))
    # Stiff weights defeat LAPACK, so it also counts without them, and the better run is the bar.
    q, r = linalg.qr(a[:, :rank], mode="economic")
    bare = linalg.solve_triangular(r, q.T @ y)
    wide = a[:, :rank].astype(float)
    errors = [wide @ coef - exact, wide @ bare - exact_values(a[:, :rank], y)]
    rounding = eps(dtype) * (np.abs(wide) @ np.abs(bare)).max()  # of the coefficients themselves
    return a, y, weights, rank, exact, 10 * min(np.abs(e).max() for e in errors) + 30 * rounding


def _many(values, count=19):
    return None if values is None else np.stack([values] * count)


def _last(result):
    coef, rank = (result.coef, result.rank) if isinstance(result, hh.Fit) else result[:3:2]
    return np.asarray(coef).reshape(-1, coef.shape[-1])[-1], np.asarray(rank).flat[-1]


def fit_routes(a, y, w):
    m = len(y)
    yield "fit", hh.fit(a, y, weights=w)
    yield "batch", hh.fit(_many(a), _many(y), weights=_many(w))
    yield "shared", hh.fit(a, _many(y, 70), weights=w)
    yield "omit", hh.fit(a, _many(y), weights=w, nan_policy="omit")
    yield "groups", hh.fit_groups(a, y, np.zeros(m), weights=w)[1]
    yield "expanding", hh.fit_rolling(a, y, None, weights=w)
    yield "window", hh.fit_rolling(a, y, max(ROWS, m // 2), weights=w)
    total = hh.Accumulator()
    for rows in np.array_split(np.arange(m), ROWS):
        total.add(a[rows], y[rows], weights=None if w is None else w[rows])
    yield "Accumulator", total.fit()
    if w is None:
        yield "lstsq", hh.lstsq(a, y)
        yield "lstsq batch", hh.lstsq(_many(a), _many(y), vector=True)
        yield "lstsq shared", hh.lstsq(a, _many(y, 70), vector=True)


def dask_routes(a, y, w):
    da = pytest.importorskip("dask.array")
    lazy = pytest.importorskip("householder.dask")
    design = da.from_array(a, chunks=(len(y) // 5, -1))
    yield "dask fit", lazy.fit(design, y, weights=w)
    if w is None:
        yield "dask lstsq", lazy.lstsq(design, y)


def assert_routes(routes, design, dtype):
    a, y, weights, rank, exact, allowed = prepared(design, dtype)
    for copies in (1, COPIES):
        tall = None if weights is None else np.tile(weights, copies)
        for name, result in routes(np.tile(a, (copies, 1)), np.tile(y, copies), tall):
            coef, found = _last(result)
            assert found == rank, (name, copies)
            assert np.abs(a.astype(float) @ coef - exact).max() < allowed, (name, copies)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("design", DESIGNS)
class TestDesigns:
    def test_every_route(self, isa, design, dtype):
        assert_routes(fit_routes, design, dtype)

    def test_dask(self, design, dtype):
        assert_routes(dask_routes, design, dtype)

    def test_factors(self, isa, design, dtype):
        a, y, _, rank, _, allowed = prepared(design, dtype)
        exact = exact_values(a[:, :rank], y)
        for rows, values in [(a, y), (_many(a), y), (np.tile(a, (COPIES, 1)), np.tile(y, COPIES))]:
            factors = hh.factor(rows)
            assert np.isnan(factors.solve(values, on_singular="nan")).all() == (rank < a.shape[1])
            coef = factors.solve(values, on_singular="zero")
            assert np.abs(coef @ a.T.astype(float) - exact).max() < allowed, rows.shape
