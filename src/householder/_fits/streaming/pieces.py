"""Reduces pieces of rows and merges them, with one triangle for all series wherever that can be."""

import math
from collections.abc import Sequence
from typing import Any, SupportsIndex, TypeAlias

import numpy as np

from ..._inputs.arrays import Array, Gappy
from ..model import MISSING_UNDER_RAISE
from ..partial_qr import PartialQR, merge, partial_qr_of
from ..rows import Rows, each_part
from .projection import folded
from .shared_qr import (
    APART,
    EMPTY,
    SHARING,
    SharedQR,
    are_mild,
    find_apart,
    joint_kinds,
    merged,
    portion_length,
    without_rows,
)

Reduced: TypeAlias = PartialQR | SharedQR

# With fewer series, or fewer entries in all their triangles, a triangle for each costs less.
_FEWEST_SERIES, _FEWEST_ENTRIES = 16, 4096
_LONGEST_STRETCH = 4096  # rows at a time, so that a chunk of series stays in the second cache


def reduced(rows: Rows, workers: SupportsIndex | None, epsilon: float = 0.0) -> Reduced:
    """Reduce the rows. `epsilon` is that of any coarser arithmetic behind the rows to join them."""
    count = math.prod(rows.batch)
    shared = None
    if rows.n and count >= _FEWEST_SERIES and count * (rows.n + 1) ** 2 >= _FEWEST_ENTRIES:
        shared = extended(without_rows(rows.batch, rows.n, rows.dtype), rows, workers, epsilon)
    return partial_qr_of(rows, workers) if shared is None else shared


def for_each_series(qr: Reduced) -> PartialQR:
    return qr.expanded() if isinstance(qr, SharedQR) else qr


def merge_reduced(
    parts: Sequence[Reduced],
    workers: SupportsIndex | None,
    spare: bool = False,
    epsilon: float = 0.0,
) -> Reduced:
    """One for the rows of them all. If the last is `spare`, its arrays may be overwritten."""
    shared = [qr for qr in parts if isinstance(qr, SharedQR)]
    if len(shared) == len(parts) and _can_merge(shared):
        whole = shared[0]
        for qr in shared[1:]:
            whole = merged(whole, qr, workers, epsilon)
        return whole
    each = [for_each_series(qr) for qr in parts]
    out = each[-1] if spare or isinstance(parts[-1], SharedQR) else None
    return merge(each, workers, out, epsilon)


def _can_merge(parts: Sequence[SharedQR]) -> bool:
    lightest, heaviest = min(qr.lightest for qr in parts), max(qr.heaviest for qr in parts)
    return not heaviest or are_mild(lightest, heaviest, parts[0].dtype)


def extended(
    held: SharedQR, rows: Rows, workers: SupportsIndex | None, epsilon: float
) -> SharedQR | None:
    """`held` with those rows too; or None, unless all series can share them and their weights."""
    a = _for_all(rows.a, 2)
    weights = None if rows.weights is None else _for_all(rows.weights, 1)
    if a is None or (weights is None and rows.weights is not None):
        return None
    if weights is not None:
        weights = each_part(weights, lambda array: np.broadcast_to(array, rows.m))
    return _by_stretches(held, rows._replace(a=a, weights=weights), workers, epsilon)


def _for_all(gappy: Gappy, core: int) -> Gappy | None:
    """A view without batch axes, or None if the entries may differ along those."""
    for array in gappy if isinstance(gappy, tuple) else (gappy,):
        steps = zip(array.shape[:-core], array.strides, strict=False)
        if any(length > 1 and stride for length, stride in steps):
            return None
    return each_part(gappy, lambda array: np.asarray(array[(0,) * (array.ndim - core)]))


def _by_stretches(
    held: SharedQR, rows: Rows, workers: SupportsIndex | None, epsilon: float
) -> SharedQR | None:
    """Halve a long piece until it is short, so that neither memory nor rounding grows with it."""
    if rows.m <= max(_LONGEST_STRETCH, 2 * rows.n):
        return _with_stretch(held, rows, workers, epsilon)
    blank, middle = without_rows(rows.batch, rows.n, rows.dtype), rows.m // 2
    first = _by_stretches(held, rows.only(slice(middle)), workers, epsilon)
    second = first and _by_stretches(blank, rows.only(slice(middle, None)), workers, epsilon)
    if first is None or second is None or not _can_merge([first, second]):
        return None
    return merged(first, second, workers, epsilon)


def _with_stretch(
    held: SharedQR, rows: Rows, workers: SupportsIndex | None, epsilon: float
) -> SharedQR | None:
    """Fold in rows whose design and weights have no batch axes."""
    design = _with_nan(rows.a, rows.dtype)
    weights = np.ones(rows.m) if rows.weights is None else _with_nan(rows.weights, np.float64)
    if (weights < 0).any():
        return None
    if rows.nan_policy == "omit":
        weights = np.where(np.isnan(weights) | np.isnan(design).any(axis=1), 0, weights)
    used = weights != 0
    if not (count := int(np.count_nonzero(used))):
        return held
    lightest = min(float(weights[used].min()), held.lightest)
    heaviest = max(float(weights.max()), held.heaviest)  # in this order, NaN wins
    if not are_mild(lightest, heaviest, rows.dtype):
        return None

    projections, roots = [held.plain], [None if used.all() else used]
    if rows.is_weighted or held.unweighted:
        projections.insert(0, held.weighted.in_type(rows.in_double().dtype))
        roots.insert(0, np.sqrt(weights))
    projections, faults = folded(projections, design, rows.b, roots, workers)
    if not all(each.is_in_range() for each in projections):
        return None
    weighted, unweighted = projections[0], projections[1] if len(projections) > 1 else None

    kinds = _kinds(faults.ravel(), count, rows.nan_policy)
    if held.nobs:
        kinds = joint_kinds(held.kinds, kinds)
    read = held.reader()

    def parts_of(places: Array) -> list[PartialQR]:
        piece = partial_qr_of(_some_series(rows, places), workers)
        return [read(places), piece] if held.nobs else [piece]

    apart = find_apart(kinds, portion_length(held, rows.m), parts_of, workers, epsilon)
    return SharedQR(weighted, unweighted, held.nobs + count, lightest, heaviest, kinds, apart)


def _kinds(faults: Array, count: int, nan_policy: str) -> Array:
    """The kinds of series in a piece of so many rows. A NaN that propagates needs no triangle."""
    kinds = np.where(faults < 0, np.int8(APART), np.int8(SHARING))
    if nan_policy != "propagate" and (gappy := faults > 0).any():
        if nan_policy == "raise":
            raise ValueError(MISSING_UNDER_RAISE)
        kinds[gappy], kinds[faults == count] = APART, EMPTY
    return kinds


def _with_nan(gappy: Gappy, dtype: Any) -> Array:
    """The values in that type, with NaN for those that are flagged as missing."""
    if isinstance(gappy, tuple):
        return np.where(gappy[1], np.nan, gappy[0].astype(dtype))
    return gappy.astype(dtype, copy=False)


def _some_series(rows: Rows, places: Array) -> Rows:
    """Copies of the series at those places in C order, along one axis."""

    def copy(array: Array) -> Array:
        series = np.broadcast_to(array, (*rows.batch, rows.m))
        rows_first = series.transpose(-1, *range(len(rows.batch)))
        if rows_first.flags.c_contiguous:  # then no transposition is needed, here or in a kernel
            return rows_first.reshape(rows.m, -1).take(places, axis=1).T
        return series[np.unravel_index(places, rows.batch)]

    return rows._replace(b=each_part(rows.b, copy), batch=places.shape)
