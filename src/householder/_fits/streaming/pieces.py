"""Reduces pieces of rows and merges them, with one triangle for all series wherever that can be."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, SupportsIndex, TypeAlias

import numpy as np

from ..._inputs.arrays import Array, Gappy
from ..model import MISSING_UNDER_RAISE
from ..partial_qr import PartialQR, merge, partial_qr_of
from ..rows import Rows, each_part
from .banded import Band, BandedQR, bands_of, find_band, merged_bands, of_bands, split_weights
from .projection import folded
from .series import some_series
from .shared_qr import (
    APART,
    EMPTY,
    SHARING,
    SharedQR,
    are_mild,
    find_apart,
    joint_kinds,
    merged,
    picked,
    portion_lengths,
    run_around,
    without_rows,
)

Reduced: TypeAlias = PartialQR | SharedQR | BandedQR

# With fewer series, or fewer entries in all their triangles, a triangle for each costs less.
_FEWEST_SERIES, _FEWEST_ENTRIES = 16, 4096
_LONGEST_STRETCH = 4096  # rows at a time, so that a chunk of series stays in the second cache
_SKIPPING_SHARE = 0.75  # of the rows: if no more are in use, only those are read, by an index


def reduced(rows: Rows, workers: SupportsIndex | None, epsilon: float = 0.0) -> Reduced:
    """Reduce the rows. `epsilon` is that of any coarser arithmetic behind the rows to join them."""
    count = math.prod(rows.batch)
    shared = None
    if rows.n and count >= _FEWEST_SERIES and count * (rows.n + 1) ** 2 >= _FEWEST_ENTRIES:
        shared = extended(without_rows(rows.batch, rows.n, rows.dtype), rows, workers, epsilon)
    return partial_qr_of(rows, workers) if shared is None else shared


def for_each_series(
    qr: Reduced, workers: SupportsIndex | None = 1, epsilon: float = 0.0
) -> PartialQR:
    if isinstance(qr, BandedQR):
        return qr.expanded(workers, epsilon)
    return qr.expanded() if isinstance(qr, SharedQR) else qr


def merge_reduced(
    parts: Sequence[Reduced],
    workers: SupportsIndex | None,
    spare: bool = False,
    epsilon: float = 0.0,
) -> Reduced:
    """One for the rows of them all. If the last is `spare`, its arrays may be overwritten."""
    shared = [qr for qr in parts if not isinstance(qr, PartialQR)]
    if len(shared) == len(parts):
        mild = [qr for qr in shared if isinstance(qr, SharedQR)]
        if len(mild) == len(parts) and _can_merge(mild):
            return reduce(lambda first, second: merged(first, second, workers, epsilon), mild)
        return merged_bands(shared, workers, epsilon)
    each = [for_each_series(qr, workers, epsilon) for qr in parts]
    out = each[-1] if spare or not isinstance(parts[-1], PartialQR) else None
    return merge(each, workers, out, epsilon)


def _can_merge(parts: Sequence[SharedQR]) -> bool:
    lightest, heaviest = min(qr.lightest for qr in parts), max(qr.heaviest for qr in parts)
    return not heaviest or are_mild(lightest, heaviest, parts[0].dtype)


def extended(
    held: SharedQR | BandedQR, rows: Rows, workers: SupportsIndex | None, epsilon: float
) -> SharedQR | BandedQR | None:
    """`held` with those rows too; or None, unless all series can share them and their weights."""
    a = _for_all(rows.a, 2)
    weights = None if rows.weights is None else _for_all(rows.weights, 1)
    if a is None or (weights is None and rows.weights is not None):
        return None
    rows, values = rows._replace(a=a), np.ones(rows.m)
    if weights is not None:
        weights = each_part(weights, lambda array: np.broadcast_to(array, rows.m))
        rows, values = rows._replace(weights=weights), _with_nan(weights, np.float64)
        if rows.nan_policy == "omit":
            values = np.where(np.isnan(values), 0, values)
    heaviest = float(values.max(initial=0))
    if not (heaviest < math.inf and values.min(initial=0) >= 0):
        return None
    if not heaviest:
        return held
    if isinstance(held, SharedQR):
        lightest = float(values.min(initial=held.lightest, where=values > 0))
        if are_mild(lightest, max(heaviest, held.heaviest), rows.dtype):
            return _by_stretches(held, rows, workers, epsilon)
    return _by_bands(held, rows, values, workers, epsilon)


def _by_bands(
    held: SharedQR | BandedQR, rows: Rows, weights: Array, workers: SupportsIndex | None,
    epsilon: float,
) -> SharedQR | BandedQR | None:  # fmt: skip
    """Fold each row into a band of its weight. The `weights` are 0 for the rows to leave out."""
    bands, blank = bands_of(held), without_rows(rows.batch, rows.n, rows.dtype)
    for stretch, own, exponent in split_weights(weights):
        some = rows.only(stretch)
        if rows.is_weighted:
            some = some._replace(weights=own)
        place = find_band(bands, float(own[own > 0].min()), float(own.max()), exponent)
        qr = _by_stretches(blank if place is None else bands[place].qr, some, workers, epsilon)
        if qr is None:
            return None
        if place is not None:
            bands[place] = Band(qr, exponent)
        elif qr.nobs:
            bands.append(Band(qr, exponent))
    return of_bands(bands) if bands else held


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
    if first is None or second is None:
        return None
    return merged(first, second, workers, epsilon)


def _with_stretch(
    held: SharedQR, rows: Rows, workers: SupportsIndex | None, epsilon: float
) -> SharedQR | None:
    """Fold in rows whose design and weights have no batch axes, and are mild beside those held."""
    design = _with_nan(rows.a, rows.dtype)
    weights = np.ones(rows.m) if rows.weights is None else _with_nan(rows.weights, np.float64)
    if rows.nan_policy == "omit":
        weights = np.where(np.isnan(weights) | np.isnan(design).any(axis=1), 0, weights)
    used = weights != 0
    if not (count := int(np.count_nonzero(used))):
        return held
    lightest = min(float(weights[used].min()), held.lightest)
    heaviest = max(float(weights.max()), held.heaviest)
    index = None
    if count <= _SKIPPING_SHARE * rows.m:
        index = np.flatnonzero(used)
        design, weights, used = design[index], weights[index], used[index]

    projections, roots = [held.plain], [None if used.all() else used]
    if rows.is_weighted or held.unweighted:
        projections.insert(0, held.weighted.in_type(rows.in_double().dtype))
        roots.insert(0, np.sqrt(weights))
    projections, faults = folded(projections, design, rows.b, roots, workers, index)
    if not all(each.is_in_range() for each in projections):
        return None
    weighted, unweighted = projections[0], projections[1] if len(projections) > 1 else None

    kinds = _kinds(faults.ravel(), count, rows.nan_policy)
    if held.nobs:
        kinds = joint_kinds(held.kinds, kinds)
    read, lengths = held.reader(), portion_lengths(held, rows.m)

    def reduce_some(places: Array) -> PartialQR:
        values = each_part(rows.b, lambda y: some_series(y, (*rows.batch, rows.m), places))
        some = rows._replace(b=values, batch=places.shape)
        return partial_qr_of(some if index is None else some.only(index), workers)

    def parts_of(places: Array) -> list[PartialQR]:
        # Small triangles are cheaper to pick out than their rows, which are then read in place.
        run = run_around(places, lengths, len(kinds)) if (rows.n + 1) ** 2 < rows.m else None
        piece = reduce_some(places) if run is None else picked(reduce_some(run), places - run[0])
        return [read(places), piece] if held.nobs else [piece]

    apart = find_apart(kinds, lengths, parts_of, workers, epsilon)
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
