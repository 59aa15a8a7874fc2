"""Frees the basic solutions of singular systems from the units of their unknowns.

The kernels equilibrate a singular matrix's rows by their largest entries. A column in large units
then swamps the others in its rows, which come to look dependent. So an answer that does not satisfy
its equations is found again, with the columns in units that depend on no scaling of the matrix.
"""

from typing import SupportsIndex

import numpy as np

from .._inputs.arrays import Array
from .._kernels.entry import calls
from .._runtime.blocks import blocks, part
from .singular import is_singular

_ACCEPTED = 8  # epsilons of backward error, for each unknown
_HARMLESS_BITS = 3  # units that differ by no more cannot cost a digit
_MOST_SWEEPS = 2000  # a sweep mends about a bit of imbalance
_TEMPORARIES = 6  # arrays of a system's size, in double precision


def rebalance_basic(
    a: Array, b: Array, x: Array, rank: Array, workers: SupportsIndex | None
) -> None:
    """Improve x, of shape (..., n, k), where the ranks that came with it are short."""
    n, k = x.shape[-2:]
    for block in blocks(rank.shape, _TEMPORARIES * 8 * n * (n + k)):
        ranks, found = part(rank, block, 0), part(x, block, 2)
        chosen = is_singular(ranks, n) & (ranks > 0)
        if chosen.any():
            matrices, sides = (
                np.broadcast_to(part(array, block, 2), ranks.shape + array.shape[-2:])[chosen]
                for array in (a, b)
            )
            with np.errstate(all="ignore"):
                found[chosen] = _improved(
                    matrices.astype(x.dtype), sides.astype(x.dtype), found[chosen], ranks[chosen],
                    workers,
                )  # fmt: skip


def _improved(a: Array, b: Array, x: Array, rank: Array, workers: SupportsIndex | None) -> Array:
    """The better of x and the solution in balanced units, for a stack of singular systems."""
    n, epsilon = a.shape[-1], float(np.finfo(x.dtype).eps)
    tolerance = _ACCEPTED * n * epsilon
    again = np.flatnonzero(_backward_errors(a, b, x) > tolerance)
    exponents = _balancing_exponents(a[again])
    uneven = np.ptp(exponents, axis=1) > _HARMLESS_BITS
    again, exponents = again[uneven], exponents[uneven]
    if not again.size:
        return x
    a, b, first = a[again], b[again], x[again]
    errors = _backward_errors(a, b, first)
    second, second_errors, ranks = _solve_in_units(a, b, exponents, workers)
    # Equations that contradict each other leave a large error in any units.
    better = np.where(
        np.minimum(errors, second_errors) < epsilon**0.5,
        second_errors < errors,
        ranks >= rank[again],
    )
    # Balancing magnifies entries that are only noise, so the caller's own rows must not lose by it.
    before, after = (_largest(_residuals(a, b, solution)) for solution in (first, second))
    better &= after <= 4 * before + tolerance * _largest(np.where(np.isfinite(b), b, 0))
    better &= (np.isfinite(second) == np.isfinite(first)).all(axis=(1, 2))
    x[again[better]] = second[better]
    return x


def _cleared(x: Array) -> Array:
    """x with 0 for its rounding noise, which would fail the rows that have no other terms."""
    level = _ACCEPTED * x.shape[1] * np.finfo(x.dtype).eps * abs(x).max(axis=1, keepdims=True)
    return np.where(abs(x) < level, 0, x)


def _largest(values: Array) -> Array:
    """The largest size in each system, passing over NaN."""
    return np.asarray(np.fmax.reduce(abs(values), axis=(1, 2), initial=0))


def _residuals(a: Array, b: Array, x: Array) -> Array:
    return np.asarray(b - np.einsum("sij,sjk->sik", a, x))


def _backward_errors(a: Array, b: Array, x: Array) -> Array:
    """The largest |b - Ax| / (|A||x| + |b|) of each system."""
    bounds = np.einsum("sij,sjk->sik", abs(a), abs(x)) + abs(b)
    return _largest(_residuals(a, b, x) / bounds)


def _balancing_exponents(a: Array) -> Array:
    """Powers of two for the columns, under which every row and column can average 1 in size.

    The averages are over the entries that are not 0. Such a scaling always exists, and the scaled
    matrix is unique (Rothblum and Schneider). Rows and columns take turns, as in Sinkhorn's method.
    """
    present = a != 0
    row_counts, column_counts = present.sum(axis=2), present.sum(axis=1)
    logs = np.log2(abs(a), dtype=np.float64)
    sizes = np.exp2(logs - np.nan_to_num(logs.max(axis=2, keepdims=True)))
    exponents, active = np.zeros(a.shape[:2]), np.arange(len(a))
    for _ in range(_MOST_SWEEPS):
        if not active.size:
            break
        sizes *= _levelling(row_counts[active], np.einsum("sij->si", sizes))[:, :, None]
        factors = _levelling(column_counts[active], np.einsum("sij->sj", sizes))
        sizes *= factors[:, None]
        steps = np.log2(factors)
        exponents[active] += steps
        moving = abs(steps).max(axis=1) * a.shape[-1] > 0.25  # along a chain, imbalances add up
        active, sizes = active[moving], sizes[moving]
    return np.rint(exponents).astype(np.int32)


def _levelling(counts: Array, sums: Array) -> Array:
    """The factors that bring the sums to the counts, as far as the range allows."""
    return np.asarray(np.where(sums > 0, counts / np.maximum(sums, 2.0**-500), 1))


def _shifted(values: Array, exponents: Array) -> Array:
    """The values times 2 to those powers, which may themselves be out of range."""
    result = np.empty_like(values)
    result.real = np.ldexp(values.real, exponents)
    if np.iscomplexobj(values):
        result.imag = np.ldexp(values.imag, exponents)
    return result


def _solve_in_units(
    a: Array, b: Array, exponents: Array, workers: SupportsIndex | None
) -> tuple[Array, Array, Array]:
    """Basic solutions with the columns scaled as given, their backward errors, and the ranks."""
    count, n, k = b.shape
    columns, rank = exponents[:, None], np.empty(count, np.int64)
    peaks = np.where(a != 0, np.frexp(abs(a))[1] + columns, -np.inf).max(axis=2, keepdims=True)
    rows = -np.nan_to_num(peaks, neginf=0).astype(np.int32)
    a, b = _shifted(a, rows + columns), _shifted(b, rows)

    def solved(sides: Array) -> Array:
        x = np.empty_like(sides)
        calls.solve(
            x.dtype, (count,), n, k, workers, a=a, b=sides, x=x, vector=False, rank=rank, basic=True
        )
        return x

    x = solved(b)
    errors, corrected = _backward_errors(a, b, x), x + solved(_residuals(a, b, x))
    for trial in (corrected, _cleared(corrected)):
        trial_errors = _backward_errors(a, b, trial)
        better = trial_errors < np.minimum(errors, np.finfo(x.dtype).eps ** 0.5)
        x[better], errors[better] = trial[better], trial_errors[better]
    return _shifted(x, columns.mT), errors, rank
