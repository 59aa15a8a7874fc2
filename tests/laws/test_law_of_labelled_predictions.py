"""A labelled result predicts what its coefficients give, whatever the order of any labels."""

import numpy as np
import pytest
from support import eps, widen
from support.laws import require_within, times
from support.laws.containers import Labelled
from support.laws.methods import draw, each_method
from support.laws.yardstick import ROUNDINGS, measure


@pytest.mark.seeds(6)
@each_method("fit", "fit_poly", "fit_robust", "fit_bounded")
def test_predictions_through_xarray(rng, method):
    problem = draw(rng, method, suits=lambda problem: problem.count * problem.y[0].size < 20_000)
    found = method(problem, Labelled(rng, predicts=True))
    design, coef = widen(problem.designs), widen(found["coef"])
    with np.errstate(all="ignore"):  # the systems that are not judged may hold anything
        expected, sizes = times(design, coef), times(abs(design), abs(coef))
        known = np.isfinite(expected)
        apart = np.where(known, abs(found["fitted"] - expected), 0).max(axis=-1)
        allowed = ROUNDINGS * eps(problem.y.dtype) * np.where(known, sizes, 0).max(axis=-1)
        judged = measure(problem, method).judged
        require_within(apart, allowed, judged, "the predictions differ", problem)
