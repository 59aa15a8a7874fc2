"""Oracles for least squares within bounds, and designs on which quick methods fail."""

from fractions import Fraction
from itertools import product

import numpy as np


def exponentials(m=32, n=40):
    """The decays of a T2 spectrum: wide, and of a condition beyond any precision."""
    return np.exp(-10 * np.arange(1, m + 1)[:, None] / np.geomspace(10, 2000, n))


def spectra(m=100, n=6):
    """Broad bands that overlap, on a base."""
    distance = np.linspace(0, 1, m)[:, None] - np.linspace(0.1, 0.9, n)
    return 0.1 + np.exp(-((distance / 0.2) ** 2))


def mixtures(rng, a, count, noise=0.01):
    """Each of a few of the columns, in shares that add up to one."""
    n = a.shape[-1]
    shares = rng.exponential(size=(count, n)) * (rng.random((count, n)) < 2.5 / n)
    shares[np.arange(count), rng.integers(n, size=count)] += 0.1
    clean = (a @ (shares / shares.sum(-1, keepdims=True))[..., None])[..., 0]
    return clean + noise * np.abs(clean).max() * rng.standard_normal(clean.shape)


def terms_and_residual(a, y, x):
    """The size of the terms of y - a x, to which its rounding is relative, and that residual."""
    a, y, x = (np.asarray(part, float) for part in (a, y, x))
    size = np.linalg.norm(y, axis=-1) + (np.linalg.norm(a, axis=-2) * np.abs(x)).sum(-1)
    return size, y - (a @ x[..., None])[..., 0]


def assert_optimal(a, y, x, lower=0.0, upper=np.inf, total=None):
    """The constraints hold, and Karush, Kuhn and Tucker's conditions do to rounding."""
    slack = 500 * np.finfo(x.dtype).eps
    lower, upper = np.asarray(lower, x.dtype), np.asarray(upper, x.dtype)
    assert ((lower <= x) & (x <= upper)).all()
    size, residual = terms_and_residual(a, y, x)
    a = np.asarray(a, float)
    gradient = (residual[..., None, :] @ a)[..., 0, :]
    rounding = slack * size[..., None] * np.linalg.norm(a, axis=-2)
    rising = np.where(x < upper, gradient - rounding, -np.inf).max(-1)
    falling = np.where(x > lower, gradient + rounding, np.inf).min(-1)
    if total is None:
        assert (rising <= 0).all()
        assert (falling >= 0).all()
    else:
        assert (rising <= falling).all()
        assert (np.abs(x.sum(-1, float) - total) <= slack * np.abs(x).sum(-1, float)).all()


def _solve_exactly(matrix, side):
    """None if it is singular."""
    rows = np.column_stack([matrix, side])
    for j in range(len(rows)):
        pivots = [i for i in range(j, len(rows)) if rows[i, j]]
        if not pivots:
            return None
        rows[[j, pivots[0]]] = rows[[pivots[0], j]]
        rows[j] = rows[j] / Fraction(rows[j, j])
        for i in range(len(rows)):
            if i != j:
                rows[i] = rows[i] - rows[i, j] * rows[j]
    return rows[:, -1]


def exact_minimiser(a, y, lower, upper, total=None, weights=None):
    """By trying every choice of bounds in rational arithmetic; for a few columns."""
    exact = np.frompyfunc(lambda value: Fraction(float(value)), 1, 1)
    a, y, n = exact(a), exact(y), a.shape[1]
    weighted = a.T if weights is None else a.T * exact(weights)
    gram, moments = weighted @ a, weighted @ y
    lower, upper = np.broadcast_to(lower, n), np.broadcast_to(upper, n)
    choices = [[None, *filter(np.isfinite, pair)] for pair in zip(lower, upper, strict=True)]
    best, least = None, None
    for held in product(*choices):
        free = [j for j in range(n) if held[j] is None]
        x = exact([value or 0 for value in held])
        matrix, side = gram[np.ix_(free, free)], (moments - gram @ x)[free]
        if total is not None:
            matrix = np.pad(matrix, (0, 1), constant_values=Fraction(1))
            matrix[-1, -1], side = 0, np.append(side, Fraction(float(total)) - x.sum())
        if (solution := _solve_exactly(matrix, side)) is None:
            continue
        x[free] = solution[: len(free)]
        if all(float(lower[j]) <= x[j] <= float(upper[j]) for j in free):
            value = x @ gram @ x - 2 * moments @ x
            if least is None or value < least:
                best, least = x, value
    return best.astype(float)
