"""Runs a traced model at given points."""

import numpy as np

from householder._curves.problem import Systems
from householder._curves.tracing import trace


def systems_with(*predictors):
    """Systems of which a traced model reads only the predictors."""
    return Systems(predictors, None, None, None, None, None)


def run_traced(f, x, points):
    """The values, (k, m), and derivatives, (n, k, m), at k points of n parameters each.

    x is an array or a tuple of them. Point i belongs to system i.
    """
    several = isinstance(x, tuple)
    predictors = tuple(np.asarray(part, float) for part in (x if several else [x]))
    parameters = np.array(points, float, ndmin=2).T
    m = max(part.shape[-1] for part in predictors)
    model = trace(f, predictors, several, len(parameters), m)
    arguments = systems_with(*predictors), np.arange(parameters.shape[1]), parameters
    return model.values(*arguments), model.derivatives(*arguments)


def run_singly(f, x, points):
    """The values that NumPy gives, with one call for each point."""

    def own(part, i):
        return np.array(part if np.ndim(part) == 1 else part[i], float)

    with np.errstate(all="ignore"):
        return np.array(
            [
                f(tuple(own(part, i) for part in x) if isinstance(x, tuple) else own(x, i), *point)
                for i, point in enumerate(np.array(points, float, ndmin=2))
            ],
            float,
        )
