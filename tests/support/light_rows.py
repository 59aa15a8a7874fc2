"""Designs in which light rows decide a direction, and their exact fits."""

import numpy as np
import pytest


def regimes(rng, m, dtype="float64", trap=False):
    """An intercept, a slope and the dummies of four eras in turn."""
    x, dummies = rng.standard_normal(m), np.eye(4)[np.arange(m) * 4 // m]
    if np.dtype(dtype).kind == "c":
        x = x + 1j * rng.standard_normal(m)
    a = np.column_stack([np.ones(m), x, dummies[:, 0 if trap else 1 :]])
    return a.astype(dtype), (a.sum(axis=1) + rng.standard_normal(m)).astype(dtype)


def growing(m, doublings):
    return 2.0 ** (doublings * (np.arange(m) / m - 1))


def exact(a, y, weights, power=None):
    """The coefficients or, for a power of 1 - leverage, the leverage and the sandwich."""
    mp = pytest.importorskip("mpmath")
    with mp.workdps(150):
        a, y, w = (np.vectorize(mp.mpmathify, "O")(v.astype(object)) for v in (a, y, weights))
        weighted = np.conj(a.T) * w
        inverse = np.array((mp.matrix((weighted @ a).tolist()) ** -1).tolist())
        coef = inverse @ (weighted @ y)
        if power is None:
            return coef.astype(complex)
        influence = inverse @ weighted
        leverage = (a * influence.T).sum(axis=1)
        terms = influence * (y - a @ coef) / (1 - leverage) ** (power / 2)
        return leverage.astype(complex).real, (terms @ np.conj(terms.T)).astype(complex)
