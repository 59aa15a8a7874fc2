"""Partial QRs, which stand for many rows and can merge: the state of streamed and lazy fits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, SupportsIndex

import numpy as np

from .._inputs.arrays import Array, DType
from .._inputs.options import check_rcond
from .._kernels.entry import calls
from .._kernels.entry.arguments import DEFAULT_RULE, RankRule
from .._runtime.blocks import blocks, part
from .model import Model, check_report, run_fit
from .problem import Problem
from .result import Fit, arrays_of
from .rows import Rows
from .stand_ins import PartialQR as PartialQR
from .stand_ins import stacked_as_rows
from .weight_bands import are_gradual, either, from_bands, merge_bands, split_rows

_SINGLE = {"f": np.float32, "c": np.complex64}
_SINGLE_ENTRIES = DEFAULT_RULE.for_single_entries()  # for rows in double that came from single


def partial_qr_of(rows: Rows, workers: SupportsIndex | None) -> PartialQR:
    """Reduce the rows; and reduce them again without their weights, if they have any."""
    if not rows.is_weighted:
        return _reduce(rows, workers)
    wide = rows.in_double()
    rule = DEFAULT_RULE if wide.dtype == rows.dtype else _SINGLE_ENTRIES
    qr = _reduce(wide, workers, rule)
    span, bands = split_rows(wide, lambda band: _reduce(band, workers, rule))
    return qr._replace(unweighted=_reduce(rows.unweighted(), workers).rows, span=span, bands=bands)


def _reduce(
    rows: Rows, workers: SupportsIndex | None, rule: RankRule = DEFAULT_RULE, stiff: bool = False,
    out: PartialQR | None = None,
) -> PartialQR:  # fmt: skip
    if out is None:
        batch, n, k = rows.batch, rows.n, 1 if rows.columns is None else rows.columns
        out = PartialQR(
            np.empty((*batch, n + 1, n + k), rows.dtype),
            np.empty((*batch, n + 1)),
            np.empty(batch, np.int64),
        )
    check_report(calls.partial_qr(rows, rule, out[:3], workers, stiff), rows)
    return out


def merge(
    parts: Sequence[PartialQR],
    workers: SupportsIndex | None,
    out: PartialQR | None = None,
    epsilon: float = 0.0,
) -> PartialQR:
    """One partial QR for the rows of them all, in `out`, which may be one of them.

    `epsilon` is that of the arithmetic that made them, if it was coarser than their type.
    """
    unweighted = span = bands = None
    if any(qr.unweighted is not None for qr in parts):
        unweighted = merge([qr.without_weights() for qr in parts], workers, None, epsilon).rows
    dtype = np.result_type(*{qr.rows.dtype for qr in parts})
    coarse = epsilon or (unweighted is not None and unweighted.dtype != dtype)
    rule = _SINGLE_ENTRIES if coarse else DEFAULT_RULE
    if unweighted is not None:
        span, bands = merge_bands(parts, lambda some: _merge_rows(some, workers, rule, dtype))
    out = _merge_rows(parts, workers, rule, dtype, out, weighted=unweighted is not None)
    peaks = [qr.peaks for qr in parts if qr.peaks is not None]
    highest = np.max(peaks, axis=0) if peaks else None
    return out._replace(peaks=highest, unweighted=unweighted, span=span, bands=bands)


def settled(qr: PartialQR, workers: SupportsIndex | None, epsilon: float = 0.0) -> PartialQR:
    """The same with its bands merged into its rows, which are then fit to be solved."""
    dtype = qr.rows.dtype

    def under(rule: RankRule, always: bool = False) -> PartialQR:
        return from_bands(qr, lambda some: _merge_rows(some, workers, rule, dtype), always)

    if not qr.bands or not (epsilon or qr.dtype != dtype):
        return under(DEFAULT_RULE)
    # Gradual weights leave true traces of light rows that are as small as the entries' rounding.
    rounded, gradual = under(_SINGLE_ENTRIES), are_gradual(qr.bands)
    if not gradual.any():
        return rounded
    whole = either(gradual, under(DEFAULT_RULE, always=True), rounded)
    return rounded._replace(rows=whole.rows, weights=whole.weights)


def _merge_rows(
    parts: Sequence[PartialQR],
    workers: SupportsIndex | None,
    rule: RankRule,
    dtype: DType,
    out: PartialQR | None = None,
    weighted: bool = True,
) -> PartialQR:
    """Merge their rows, weights and counts alone.

    Weights may make rows differ greatly in size, which calls for pivots. Even if the caller's rows
    were not `weighted`, a system has weights where they keep its triangle in range.
    """
    shape = parts[0].rows.shape
    if out is None or out.rows.dtype != dtype:
        nobs = np.empty(shape[:-2], np.int64)
        out = PartialQR(np.empty(shape, dtype), np.empty(shape[:-1]), nobs)
    triangle_bytes = shape[-2] * (shape[-1] * out.rows.itemsize + out.weights.itemsize)
    for block in blocks(shape[:-2], (len(parts) + 1) * triangle_bytes):
        rows = np.concatenate([part(qr.rows, block, 2) for qr in parts], axis=-2, dtype=dtype)
        weights = np.concatenate([part(qr.weights, block, 1) for qr in parts], axis=-1)
        stacked, total = (
            stacked_as_rows(rows, weights, shape[-2] - 1),
            sum(qr.nobs[block] for qr in parts),
        )
        index: Any = (*block, ...)
        target = PartialQR(out.rows[index], out.weights[index], out.nobs[index])
        if weighted or not (ones := weights == 1).any():
            _reduce(stacked, workers, rule, True, target)
        else:
            _reduce(stacked._replace(weights=None), workers, rule, False, target)
            if not ones.all():
                own, pivoted = ~ones.all(axis=-1), _reduce(stacked, workers, rule, True)
                target.rows[own], target.weights[own] = pivoted.rows[own], pivoted.weights[own]
        out.nobs[block] = total
    return out


def fit_partial_qr(
    qr: PartialQR, model: Model, workers: SupportsIndex | None, epsilon: float = 0.0
) -> Fit:
    """Fit the observations behind a partial QR of one response. `epsilon` is as in `merge`."""
    qr = settled(qr, workers, epsilon)
    rows, bare = qr.as_rows(vector=True), qr.without_weights().as_rows(vector=True)
    if qr.unweighted is not None or not (ones := qr.weights == 1).any():
        return fit_stand_ins(rows, bare, qr.nobs, model, workers, epsilon)
    unweighted = rows._replace(weights=None)  # which need no pivots, as in `_merge_rows`
    fit = fit_stand_ins(unweighted, unweighted, qr.nobs, model, workers, epsilon)
    if not ones.all():
        pivoted = arrays_of(fit_stand_ins(rows, bare, qr.nobs, model, workers, epsilon))
        own = np.broadcast_to(~ones.all(axis=-1), fit.rank.shape)  # ridge may add axes
        for name, array in arrays_of(fit).items():
            array[own] = pivoted[name][own]
    return fit


def fit_stand_ins(
    rows: Rows, bare: Rows, nobs: Array, model: Model, workers: SupportsIndex | None, epsilon: float
) -> Fit:
    """Fit rows that stand for `nobs` observations. `bare` does so without their weights."""
    widened = rows.dtype != bare.dtype
    if model.rcond is not None:
        model = model._replace(rcond=check_rcond(model.rcond, bare.dtype))
    unweighted = bare._replace(dtype=rows.dtype)
    rule = _SINGLE_ENTRIES if epsilon or widened else DEFAULT_RULE
    fit = run_fit(Problem(rows, workers, unweighted, nobs, rule=rule), model)
    return _in_single(fit) if widened else fit


def _in_single(fit: Fit) -> Fit:
    rounded: dict[str, Any] = {}
    with np.errstate(all="ignore"):  # they may be out of its range
        for name, array in arrays_of(fit).items():
            rounded[name] = array.astype(_SINGLE.get(array.dtype.kind, array.dtype))
    return replace(fit, **rounded)
