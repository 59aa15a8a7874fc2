"""Triangles that stand for many rows, and merge: the state of streamed and distributed fits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._inputs.arrays import Array, DType, real_type, working_type
from .._inputs.options import check_rcond
from .._kernels.entry import calls
from .._runtime.blocks import blocks, part
from .._solve import LstsqResult
from .model import Model, check_report, run_fit
from .problem import values_of
from .result import Fit, arrays_of
from .rows import Rows
from .stiffness import SINGLE_ENTRIES

_FAINT_ENTRY = 1e-3  # as in rank.pxd
_SINGLE = {"f": np.float32, "c": np.complex64}


class Summary(NamedTuple):
    """For each system, n + 1 weighted rows of [a | b] with the same fit as `nobs` original ones.

    Weights that are yet to come may be stiff, so weighted `rows` are always in double precision.
    The fit then has the type of the `unweighted` ones.
    """

    rows: Array  # (..., n + 1, n + k)
    weights: Array  # (..., n + 1): about those of the rows that each came from
    nobs: Array
    peaks: Array | None = None  # (..., 1, n): enough of a's largest entries for lstsq's noise rule
    # Like `rows`, had every positive weight been 1: they keep the rank that weights may hide.
    unweighted: Array | None = None


def summarise(rows: Rows, workers: int | None) -> Summary:
    if rows.weights is None or values_of(rows.weights).dtype.kind == "b":
        return _reduce(rows, workers)
    wide = np.promote_types(rows.dtype, float)
    summary = _reduce(rows._replace(dtype=wide), workers, **_rule(wide != rows.dtype))
    return summary._replace(unweighted=_reduce(rows.unweighted(), workers).rows)


def _rule(coarse: object) -> dict[str, Any]:
    """The kernels' keywords for rows in double precision, which may have come from single."""
    return SINGLE_ENTRIES if coarse else {}


def _reduce(rows: Rows, workers: int | None, **job: Any) -> Summary:
    """`job` goes to the kernels."""
    batch, n, k = rows.batch, rows.n, 1 if rows.columns is None else rows.columns
    summary = Summary(
        np.empty((*batch, n + 1, n + k), rows.dtype),
        np.empty((*batch, n + 1)),
        np.empty(batch, np.int64),
    )
    report = calls.summarise(
        rows.dtype, batch, rows.m, n, k, workers, a=rows.a, b=rows.b,
        vector=rows.columns is None, weights=rows.weights, omit=rows.nan_policy != "propagate",
        triangles=summary[:3], **job,
    )  # fmt: skip
    check_report(report, rows)
    return summary


def summarise_for_lstsq(a: Array, rows: Rows, workers: int | None) -> Summary:
    """`a` is that of the rows. It is read again only where a column's length tells too little."""
    summary = summarise(rows, workers)
    with np.errstate(all="ignore"):
        roots = np.sqrt(summary.weights)[..., None]
        lengths = np.hypot.reduce(np.abs(summary.rows[..., : rows.n]) * roots, -2, keepdims=True)
        peaks = lengths / np.sqrt(max(rows.m, 1))  # at least
        doubted = (2 * lengths > _FAINT_ENTRY) & (peaks < 2 * _FAINT_ENTRY)
        for column in np.flatnonzero(doubted.any(axis=tuple(range(doubted.ndim - 1)))):
            entries = a[..., column].astype(rows.dtype, copy=False)
            peaks[..., 0, column] = np.abs(entries).max(axis=-1)
    return summary._replace(peaks=peaks)


def unweighted_rows(summary: Summary) -> Array:
    return summary.rows if summary.unweighted is None else summary.unweighted


def in_type(summary: Summary, dtype: DType) -> Summary:
    """For fits in that type, which is no narrower than its own."""
    rows = summary.rows.astype(np.promote_types(summary.rows.dtype, dtype), copy=False)
    unweighted = None if summary.unweighted is None else summary.unweighted.astype(dtype)
    return summary._replace(rows=rows, unweighted=unweighted)


def _without_weights(summary: Summary) -> Summary:
    return Summary(unweighted_rows(summary), np.ones_like(summary.weights), summary.nobs)


def _as_rows(rows: Array, weights: Array, n: int) -> Rows:
    dtype, (m, columns) = working_type(rows.dtype, rows.dtype), rows.shape[-2:]
    a, b = rows[..., :n], rows[..., n:]
    return Rows(a, b, weights, "propagate", dtype, rows.shape[:-2], m, n, columns - n)


def _of_one_response(summary: Summary) -> Rows:
    rows = _as_rows(summary.rows, summary.weights, summary.rows.shape[-2] - 1)
    return rows._replace(b=summary.rows[..., -1])


def merge(
    summaries: Sequence[Summary],
    workers: int | None,
    out: Summary | None = None,
    epsilon: float = 0.0,
) -> Summary:
    """One summary of them all, in `out`, which may be one of them.

    Their rows may differ greatly in size, so this pivots. `epsilon` is that of the arithmetic that
    made them, if it was coarser than their type.
    """
    shape, unweighted = summaries[0].rows.shape, None
    if any(summary.unweighted is not None for summary in summaries):
        unweighted = merge(list(map(_without_weights, summaries)), workers, None, epsilon).rows
    dtype = np.result_type(*{summary.rows.dtype for summary in summaries})
    rule = _rule(epsilon or (unweighted is not None and unweighted.dtype != dtype))
    if out is None or out.rows.dtype != dtype:
        out = Summary(np.empty(shape, dtype), np.empty(shape[:-1]), np.empty(shape[:-2], np.int64))
    triangle_bytes = shape[-2] * (shape[-1] * out.rows.itemsize + out.weights.itemsize)
    for block in blocks(shape[:-2], (len(summaries) + 1) * triangle_bytes):
        stacked = _as_rows(
            np.concatenate([part(summary.rows, block, 2) for summary in summaries], axis=-2),
            np.concatenate([part(summary.weights, block, 1) for summary in summaries], axis=-1),
            shape[-2] - 1,
        )
        out.rows[block], out.weights[block] = _reduce(stacked, workers, stiff=True, **rule)[:2]
        out.nobs[block] = sum(summary.nobs[block] for summary in summaries)
    peaks = [summary.peaks for summary in summaries if summary.peaks is not None]
    return out._replace(peaks=np.max(peaks, axis=0) if peaks else None, unweighted=unweighted)


def fit_summary(summary: Summary, model: Model, workers: int | None, epsilon: float = 0.0) -> Fit:
    """For a summary of one response."""
    rows, bare = _of_one_response(summary), _without_weights(summary)
    widened = rows.dtype != bare.rows.dtype
    job: dict[str, Any] = {"counts": summary.nobs, "stiff": True, **_rule(epsilon or widened)}
    if model.rcond is not None:
        model = model._replace(rcond=check_rcond(model.rcond, bare.rows.dtype))
    unweighted = _of_one_response(bare)._replace(dtype=rows.dtype)
    fit = run_fit(rows, model, workers, unweighted=unweighted, **job)
    return _in_single(fit) if widened else fit


def _in_single(fit: Fit) -> Fit:
    rounded: dict[str, Any] = {}
    with np.errstate(all="ignore"):  # they may be out of its range
        for name, array in arrays_of(fit).items():
            rounded[name] = array.astype(_SINGLE.get(array.dtype.kind, array.dtype))
    return replace(fit, **rounded)


def lstsq_summary(summary: Summary, rcond: float | None, workers: int | None) -> LstsqResult:
    """As lstsq with a matrix b."""
    rows = _as_rows(summary.rows, summary.weights, summary.rows.shape[-2] - 1)
    batch, dtype, k = rows.batch, rows.dtype, summary.rows.shape[-1] - rows.n
    x = np.empty((*batch, rows.n, k), dtype)
    rss, rank = np.empty((*batch, k), real_type(dtype)), np.empty(batch, np.int64)
    calls.least_squares(
        "lstsq", dtype, batch, rows.m, rows.n, k, workers, a=rows.a, b=rows.b, vector=False,
        weights=rows.weights, counts=summary.nobs, stiff=True, x=x, rss=rss, rank=rank,
        rcond=check_rcond(rcond, dtype), entries=summary.peaks,
    )  # fmt: skip
    return LstsqResult(x, rss, rank, None)
