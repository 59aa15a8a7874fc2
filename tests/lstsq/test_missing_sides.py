"""A right-hand side that is not finite gets NaN for every result, in every shape."""

import numpy as np
import pytest
from support import random_array
from support.routes import every_route

import householder as hh

SHAPES = [(1, 1), (2, 2), (3, 1), (1, 3), (2, 5), (12, 12), (40, 3), (2, 600), (70, 70), (3000, 2)]


def bad_sides(m, dtype):
    """Zeros hide a NaN best: nothing else then says that there is anything to solve for."""
    values = [np.nan, np.inf]
    if np.dtype(dtype).kind == "c":
        values += [complex(0, np.nan), complex(np.nan, 1), complex(0, np.inf)]
    for value in values:
        for others, row in ((0, 0), (0, -1), (1, 0)):
            b = np.full(m, others, dtype)
            b[row] = value
            yield b


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_lstsq(isa, rng, dtype, shape):
    full = random_array(rng, shape, dtype)
    for a in (full, np.ones_like(full), np.zeros_like(full)):
        for b in bad_sides(shape[0], dtype):
            alone = hh.lstsq(a, b)
            assert np.isnan(alone.x).all() and np.isnan(alone.residuals), b
            sides = np.ones((9, len(b)), dtype)
            sides[4] = b
            for found in (
                hh.lstsq(np.stack([a] * 9), sides, vector=True),
                hh.lstsq(a, sides, vector=True),
                hh.lstsq(a, sides.T, vector=False),
            ):
                assert np.flatnonzero(np.isnan(found.residuals)).tolist() == [4], b
                assert np.isnan(found.x).sum() == shape[1], b


@pytest.mark.parametrize("shape", SHAPES[:7], ids=str)
@pytest.mark.parametrize("weighted", [False, True])
def test_fits(isa, rng, dtype, shape, weighted):
    a = random_array(rng, shape, dtype)
    weights = rng.uniform(1, 2, shape[0]) if weighted else None
    for y in bad_sides(shape[0], dtype):
        for name, fit in every_route(a, y, weights=weights):
            assert np.isnan(fit.coef).all() and np.isnan(fit.rss), (name, y)
