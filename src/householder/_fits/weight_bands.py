"""Partial QRs of rows whose weights lie far apart, kept in bands of like weight.

Merged as they come, slowly growing weights leave a trace of the light rows in the heavy ones. The
heavy rows that follow then no longer cancel exactly, and their rounding drowns the light ones. So
such a system also keeps a triangle for each band, and its fit merges those from the lightest up.
Each band then outweighs all before it, and its own rows become the pivots.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from .._inputs.arrays import Array
from .rows import Rows
from .stand_ins import PartialQR

Bands: TypeAlias = dict[int, PartialQR]  # empty for the systems whose weights are mild
Merge: TypeAlias = Callable[[Sequence[PartialQR]], PartialQR]

_MILD_BITS = 20  # weights within so many powers of two share a triangle, as they do in a fit
_BAND_BITS = 12


def span_of(weights: Array) -> Array:
    """The exponents of the lightest and heaviest of weights that are 0 where unused."""
    heaviest, lightest = weights.max(axis=-1, initial=0), weights.min(axis=-1, initial=np.inf)
    if not lightest.all():
        lightest = weights.min(axis=-1, initial=np.inf, where=weights > 0)
    span = np.frexp(np.stack([lightest, heaviest], axis=-1))[1]
    return np.where((heaviest > 0)[..., None], span, (np.inf, -np.inf))


def known_span(qr: PartialQR) -> Array:
    """Its span or, if it has none on record, that of its own rows' weights."""
    if qr.span is not None:
        return qr.span
    return span_of(np.where((qr.nobs > 0)[..., None], qr.weights, 0))


def _is_stiff(span: Array) -> Array:
    return np.asarray(span[..., 1] - span[..., 0] > _MILD_BITS)


def _bands_in(exponents: Array, used: Array) -> Iterator[tuple[int, Array]]:
    """Each band that some used exponent is in, with a mask of those."""
    bands = np.where(used, exponents, 0).astype(np.int16) // _BAND_BITS
    for band in np.unique(bands[np.broadcast_to(used, bands.shape)]):
        yield int(band), np.asarray(used & (bands == band))


def _levelled(qr: PartialQR) -> PartialQR:
    """The same with one weight for all its rows, so that they merge by plain reflections.

    What only rounding leaves of a row is then known for that by its larger neighbours.
    """
    weights = np.where(qr.rows[..., :-1].any(axis=-1), qr.weights, 0)
    top = weights.max(axis=-1, keepdims=True)
    top = np.where(top > 0, top, qr.weights[..., -1:])
    with np.errstate(all="ignore"):
        rows = qr.rows * (np.sqrt(qr.weights) / np.sqrt(top))[..., None]
    order = np.argsort(~rows[..., :-1].any(axis=-1), axis=-1, kind="stable")  # empty ones last
    rows = np.take_along_axis(rows, order[..., None], axis=-2)
    return qr._replace(rows=rows, weights=np.broadcast_to(top, qr.weights.shape).copy())


def _in_one_band(parts: Sequence[PartialQR], merge: Merge) -> PartialQR:
    """Merge levelled partial QRs at the level of the heaviest."""
    top = np.max([qr.weights for qr in parts], axis=0)
    with np.errstate(all="ignore"):
        scaled = [qr.rows * np.sqrt(qr.weights / top)[..., None] for qr in parts]
    pairs = zip(parts, scaled, strict=True)
    return _levelled(merge([qr._replace(rows=rows, weights=top) for qr, rows in pairs]))


def split_rows(rows: Rows, reduce: Callable[[Rows], PartialQR]) -> tuple[Array, Bands | None]:
    """The span of each system's weights, and the bands of the stiff ones."""
    weights = rows.positive_weights()
    span, bands = span_of(weights), None
    if (stiff := _is_stiff(span)).any():
        bands = {
            band: _levelled(reduce(rows._replace(weights=np.where(inside, weights, 0))))
            for band, inside in _bands_in(np.frexp(weights)[1], (weights > 0) & stiff[..., None])
        }
    return np.broadcast_to(span, (*rows.batch, 2)), bands


def either(chosen: Array, first: PartialQR, second: PartialQR) -> PartialQR:
    """The first partial QR for the chosen systems, and the second for the others."""
    return PartialQR(
        np.where(chosen[..., None, None], first.rows, second.rows),
        np.where(chosen[..., None], first.weights, second.weights),
        np.where(chosen, first.nobs, second.nobs),
    )


def _joined(first: PartialQR, second: PartialQR, merge: Merge) -> PartialQR:
    """Merge two. An empty one rounds nothing, so no system's bits depend on its neighbours'."""
    alone = either(np.asarray(first.nobs > 0), first, second)
    both = np.asarray((first.nobs > 0) & (second.nobs > 0))
    return either(both, merge([first, second]), alone) if both.any() else alone


def merge_bands(parts: Sequence[PartialQR], merge: Merge) -> tuple[Array, Bands | None]:
    """The span and the bands of them all. A system's mild part goes whole into one band."""
    spans = np.stack([known_span(qr) for qr in parts])
    span = np.stack([spans[..., 0].min(axis=0), spans[..., 1].max(axis=0)], axis=-1)
    if not (stiff := _is_stiff(span)).any():
        return span, None
    bands: Bands = {}
    within = partial(_in_one_band, merge=merge)
    for qr, own in zip(parts, spans, strict=True):
        empty = PartialQR(np.zeros((), qr.rows.dtype), np.ones(()), np.zeros((), np.int64))
        entering = _bands_in(own[..., 1], np.asarray(stiff & ~_is_stiff(own) & (qr.nobs > 0)))
        mild = [(band, _levelled(either(inside, qr, empty))) for band, inside in entering]
        for band, piece in [*(qr.bands or {}).items(), *mild]:
            bands[band] = _joined(bands[band], piece, within) if band in bands else piece
    return span, bands


def are_gradual(bands: Bands, count: int = 3) -> Array:
    """Which systems have rows in so many bands in a row."""
    found = np.zeros((), bool)
    for first in bands:
        run = range(first, first + count)
        if all(band in bands for band in run):
            found = found | np.all([bands[band].nobs > 0 for band in run], axis=0)
    return np.asarray(found)


def _rests_on_one_band(qr: PartialQR) -> Array:
    """Which systems have a pivot for every unknown, all within a band's width of the heaviest."""
    pivots = qr.rows[..., :-1, :-1].any(axis=-1).all(axis=-1)
    span = span_of(qr.weights[..., :-1])
    return np.asarray(pivots & (span[..., 1] - span[..., 0] <= _BAND_BITS))


def from_bands(qr: PartialQR, merge: Merge, always: bool = False) -> PartialQR:
    """The same without bands: the rows of each stiff system are the merge of its own.

    Unless `always`, a system that gains nothing from them keeps the rows that it has.
    """
    if not qr.bands:
        return qr
    whole, *heavier = (qr.bands[band] for band in sorted(qr.bands))
    for band in heavier:
        whole = _joined(whole, band, merge)
    # A row whose weight is not finite is in no band, and must still spoil the fit.
    complete = whole.nobs == qr.nobs
    # Weights that only jump leave no traces, and their rows keep more digits without levelling.
    # So do rows of which the heaviest determine every unknown: no trace matters to those.
    needed = are_gradual(qr.bands, 2) & ~_rests_on_one_band(whole)
    whole = either(np.asarray(complete & (needed | always)), whole, qr)
    return qr._replace(rows=whole.rows, weights=whole.weights, bands=None)
