"""Fits a few groups of many series one group at a time, so that each group's design is shared."""

import math
from dataclasses import replace
from typing import Any, SupportsIndex

import numpy as np

from .._inputs.arrays import Array
from .._runtime.blocks import blocks, part
from .model import Model, check_ridge, match_ridge, run_fit, warn_of_diagonal_ridge
from .predictions.terms import DESIGN
from .problem import Problem
from .result import LAID_OUT_AS_Y, Fit, arrays_of
from .rows import Rows, each_part

_FEWEST_SERIES = 48  # to a call, or the kernels would share no design
_FEWEST_PRODUCTS = 100_000  # of an average group, which repay a call of its own
_MOST_DESIGN_ENTRIES = 1 << 19  # of one group, whose rows may have to be copied
_MOST_ROWS = 1 << 14  # of one group, so that a block of such copies still has many series


def pays_by_group(rows: Rows, sizes: Array) -> bool:
    """Whether `fit_group_by_group` suits these rows, in groups of such sizes."""
    series = math.prod(rows.batch)
    return (
        series >= _FEWEST_SERIES
        and rows.n > 0
        and series * rows.m * (rows.n + 1) >= _FEWEST_PRODUCTS * len(sizes) > 0
        and sizes.max() <= min(_MOST_ROWS, _MOST_DESIGN_ENTRIES // rows.n)
    )


def fit_group_by_group(
    rows: Rows, bounds: Array, order: Array | None, model: Model, workers: SupportsIndex | None
) -> Fit:
    """Fit the runs of rows between the `bounds`, once the rows are in that order."""
    count = len(bounds) - 1
    if (ridge := check_ridge(model, rows.n)) is not None:
        warn_of_diagonal_ridge(ridge)
        rows, ridge = match_ridge(rows, ridge, (count,))
    result: Fit | None = None
    views: dict[str, Array] = {}
    for group in range(count):
        start, stop = bounds[group : group + 2]
        chosen = slice(start, stop) if order is None else _as_slice(order[start:stop])
        size = _series_bytes(rows, model, int(stop - start), not isinstance(chosen, slice))
        for block in blocks(rows.batch, size):
            if ridge is not None and ridge.ndim > 1:
                own = ridge[..., group if ridge.shape[-2] > 1 else 0, :]
                model = model._replace(ridge=part(own, block, 1))
            fit = run_fit(Problem(_series_of(rows, block).only(chosen), workers), model)
            if result is None:
                result, views = _room_for(fit, rows, count)
            for name, view in views.items():
                if name in LAID_OUT_AS_Y:
                    view[block][..., chosen] = np.moveaxis(getattr(fit, name), rows.axis, -1)
                else:
                    view[block][..., group] = _as_items(getattr(fit, name), len(rows.batch))
            del fit  # so that the next can reuse its memory
    assert result is not None
    return result


def _series_bytes(rows: Rows, model: Model, m: int, copied: bool) -> int:
    """The bytes of one series' results for a group of m rows, and of any copy of those rows."""
    n, per_row = rows.n, bool(model.residuals) + bool(model.leverage)
    size = rows.dtype.itemsize * (per_row * m + (n + 3) * (3 * n + 4 if model.cov else 2))
    for gappy in (rows.b, rows.weights) if copied else ():
        for array in gappy if isinstance(gappy, tuple) else (gappy,):
            size += m * array.itemsize if array is not None and array.ndim > 1 else 0
    return size


def _as_slice(index: Array) -> Array | slice:
    """A slice in place of a rising index with even steps, such as each year's January."""
    steps = np.diff(index)
    step = steps[0] if len(steps) else 1
    return slice(index[0], index[-1] + 1, step) if step > 0 and (steps == step).all() else index


def _series_of(rows: Rows, block: tuple[slice, ...]) -> Rows:
    """Views of one block of the series."""
    if not block:
        return rows
    b, weights = (
        None if gappy is None else each_part(gappy, lambda array: part(array, block, 1))
        for gappy in (rows.b, rows.weights)
    )
    assert b is not None
    batch = tuple(len(range(length)[cut]) for cut, length in zip(block, rows.batch, strict=True))
    return rows._replace(b=b, weights=weights, batch=batch)


def _as_items(array: Array, axes: int) -> Array:
    """The array with one item for each fit, which NumPy copies far faster than a short row."""
    flat = np.ascontiguousarray(array).reshape(*array.shape[:axes], -1)
    return flat.view(f"V{flat.shape[-1] * flat.itemsize}")[..., 0]


def _room_for(first: Fit, rows: Rows, count: int) -> tuple[Fit, dict[str, Array]]:
    """A Fit for all groups with the fields of `first`, and views with rows or groups last."""
    arrays: dict[str, Any] = {}
    views, axes = {}, len(rows.batch)
    for name, like in arrays_of(first).items():
        if name in LAID_OUT_AS_Y:
            arrays[name], views[name] = rows.empty_like_y(like.dtype)
        else:
            arrays[name] = np.empty((*rows.batch, count, *like.shape[axes:]), like.dtype)
            views[name] = _as_items(arrays[name], axes + 1)
    return replace(first, **arrays, _terms=DESIGN.with_labels(rows.labels, 1)), views
