"""Long pieces on a shared triangle leave so little rounding that a constant has no trend."""

import numpy as np
import pytest

import householder as hh


@pytest.mark.parametrize("pieces", [1, 3])
@pytest.mark.parametrize("m", [160, 400, 1000, 8000])
def test_a_constant_cube_has_no_trend(isa, rng, dtype, m, pieces):
    a = np.column_stack([np.ones(m), np.arange(m) / 12 - m / 24]).astype(dtype)
    y = np.broadcast_to(288 * rng.uniform(0.5, 2, (500, 1)).astype(dtype), (500, m))
    total = hh.Accumulator()
    for rows in np.array_split(np.arange(m), pieces):
        total.add(a[rows], y[:, rows[0] : rows[-1] + 1])
    assert np.abs(total.fit(stderr=True).tvalues[:, 1]).max() < 1


@pytest.mark.parametrize(("rows", "piece"), [(1500, 29), (1000, 1), (10000, 161)])
def test_like_pieces_do_not_bias_an_intercept_in_single_precision(rng, rows, piece):
    a = np.c_[np.ones(rows), rng.normal(size=(rows, 2))].astype("f")
    y = (101325 + a[:, 2] + rng.normal(size=rows)).astype("f")
    total = hh.Accumulator()
    for start in range(0, rows, piece):
        total.add(a[start : start + piece], y[start : start + piece])
    expected = np.linalg.lstsq(a.astype(float), y.astype(float))[0][0]
    assert total.fit().coef[0] == pytest.approx(expected, rel=10 * 2.0**-23)
