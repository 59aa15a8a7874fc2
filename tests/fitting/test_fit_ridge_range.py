"""A penalty is a double, even where single precision could not hold it."""

import numpy as np
from support import LINE_DESIGN, assert_close
from support.routes import every_route

import householder as hh


def test_a_huge_penalty_pins_its_coefficient(isa, dtype):
    a, y = LINE_DESIGN.astype(dtype), np.array([1, 2, 4], dtype)
    fits = dict(every_route(a, y, ridge=[0, 1e40]))
    fits["fit_poly"] = hh.fit_poly([0, 1, 2], y, 1, ridge=[0, 1e40])
    for name, fit in fits.items():
        assert fit.rank == 2, name
        assert_close(fit.coef, [7 / 3, 0], name)


def test_only_the_ratio_to_the_weights_counts(isa, dtype):
    a, y = LINE_DESIGN.astype(dtype), np.array([1, 2, 4], dtype)
    for unit in (1e-50, 1e50):
        for name, fit in every_route(a, y, weights=np.full(3, unit), ridge=unit):
            assert_close(fit.coef, [0.8, 19 / 15], (name, unit))
