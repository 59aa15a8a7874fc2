"""Linear fits as an expert writes them in Numba: the normal equations, unrolled for their size.

They have fast math and no allocation for each fit. They check nothing, and give only coefficients.
LLVM does not unroll triangular loops into registers, so their source is written out for each size.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numba
import numpy as np

from .row import Array

PIXELS_AT_ONCE = 512  # their sums stay in the first cache


@numba.njit(fastmath={"contract", "arcp", "nsz"}, error_model="numpy")  # it must still see NaN
def trend(t: Array, y: Array) -> Array:
    """A line through each column of y, which may have gaps, from five running sums."""
    coef, sums = np.empty((y.shape[1], 2)), np.empty((5, PIXELS_AT_ONCE))
    count, sum_t, sum_tt, sum_y, sum_ty = sums[0], sums[1], sums[2], sums[3], sums[4]
    for first in range(0, y.shape[1], PIXELS_AT_ONCE):
        width = min(PIXELS_AT_ONCE, y.shape[1] - first)
        sums[:] = 0
        for i in range(len(t)):
            row, time = y[i, first : first + width], t[i]
            for k in range(width):
                present = row[k] == row[k]
                value, weight = row[k] if present else 0.0, 1.0 if present else 0.0
                count[k] += weight
                sum_t[k] += weight * time
                sum_tt[k] += weight * (time * time)
                sum_y[k] += value
                sum_ty[k] += value * time
        for k in range(width):
            slope = count[k] * sum_ty[k] - sum_t[k] * sum_y[k]
            slope /= count[k] * sum_tt[k] - sum_t[k] * sum_t[k]
            coef[first + k, 0], coef[first + k, 1] = (sum_y[k] - slope * sum_t[k]) / count[k], slope
    return coef


# In these sources, s{j}_{k} is an entry of the lower triangle of A'A, with A'y as its row n.

_BATCH = """
def fit(a, y):
    coef = np.empty((len(a), {n}))
    for fit in range(len(a)):
        {sums} = {zeros}
        for i in range({m}):
            {row} = {entries}
            {sums} = {added}
        {solve}
    return coef
"""
_ROLLING = """
def fit(a, y, window):
    coef = np.empty((len(y), {n}))
    coef[: window - 1] = np.nan
    {sums} = {zeros}
    for fit in range(len(y)):
        i = fit
        {row} = {entries}
        {sums} = {added}
        if fit >= window - 1:
            {solve}
            i = fit - window + 1
            {row} = {entries}
            {sums} = {subtracted}
    return coef
"""
_GROUPED = """
def fit(a, y, labels):
    groups = labels.max() + 1
    coef, table = np.empty((groups, {n})), np.zeros((groups, {count}))
    for i in range(len(y)):
        fit = np.uint64(labels[i])
        {row} = {entries}
        {sums} = {stored}
        {stored} = {added}
    for fit in range(groups):
        {sums} = {stored}
        {solve}
    return np.arange(groups), coef
"""


def _cholesky(n: int) -> Iterator[str]:
    """Statements that solve for coef[fit]. The diagonal holds reciprocals."""
    for k in range(n):
        for j in range(k, n + 1):
            entry = f"s{j}_{k}" + "".join(f" - f{j}_{i} * f{k}_{i}" for i in range(k))
            yield f"f{j}_{k} = " + (f"1 / np.sqrt({entry})" if j == k else f"({entry}) * f{k}_{k}")
    for k in reversed(range(n)):
        known = "".join(f" - f{j}_{k} * x{j}" for j in range(k + 1, n))
        yield f"coef[fit, {k}] = x{k} = (f{n}_{k}{known}) * f{k}_{k}"


@cache
def _compiled(source: str, n: int, m: int = 0) -> Callable[..., Any]:
    pairs = [(j, k) for j in range(n + 1) for k in range(min(j + 1, n))]
    place = "fit, i" if m else "i"
    lists = {
        "row": [f"r{j}" for j in range(n + 1)],
        "entries": [*(f"a[{place}, {j}]" for j in range(n)), f"y[{place}]"],
        "sums": [f"s{j}_{k}" for j, k in pairs],
        "zeros": ["0.0" for _ in pairs],
        "added": [f"s{j}_{k} + r{j} * r{k}" for j, k in pairs],
        "subtracted": [f"s{j}_{k} - r{j} * r{k}" for j, k in pairs],
        "stored": [f"table[fit, {i}]" for i in range(len(pairs))],
    }
    parts = {name: ", ".join(items) for name, items in lists.items()}
    names: dict[str, Any] = {"np": np}
    exec(source.format(n=n, m=m, count=len(pairs), solve="; ".join(_cholesky(n)), **parts), names)
    return numba.njit(fastmath=True, error_model="numpy")(names["fit"])


def batch(a: Array, y: Array) -> Any:
    """Least squares for each system of a batch."""
    return _compiled(_BATCH, a.shape[2], a.shape[1])(a, y)


def rolling(a: Array, y: Array, window: int) -> Any:
    """Each window's sums are those of the last, with one row added and one subtracted."""
    return _compiled(_ROLLING, a.shape[1])(a, y, window)


def grouped(a: Array, y: Array, labels: Array) -> Any:
    """The sums are indexed by the labels, which must be 0, 1, 2 and so on."""
    return _compiled(_GROUPED, a.shape[1])(a, y, labels)
