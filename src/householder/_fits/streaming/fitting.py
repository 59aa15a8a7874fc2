"""The fit of rows that have been reduced, whether or not their series share a triangle."""

import math
from typing import SupportsIndex

import numpy as np

from ..._inputs.arrays import Array
from ..model import Model, check_ridge
from ..partial_qr import PartialQR, fit_partial_qr, fit_stand_ins
from ..result import Fit, arrays_of
from ..rows import Rows
from .banded import BandedQR
from .pieces import Reduced
from .projection import Projection
from .shared_qr import APART, EMPTY, SharedQR, lengths_for, portion_lengths, portions


def fit_reduced(
    qr: Reduced, model: Model, workers: SupportsIndex | None, epsilon: float = 0.0
) -> Fit:
    """Fit the observations behind `qr`. `epsilon` is as in `merge`."""
    if isinstance(qr, PartialQR):
        return fit_partial_qr(qr, model, workers, epsilon)
    if isinstance(qr, BandedQR):
        weighted, weights = qr.weighted(workers, epsilon)
        rows, bare = _as_rows(weighted)._replace(weights=weights), _as_rows(qr.plain(workers))
    else:
        rows = bare = _as_rows(qr.plain)
        if qr.unweighted is not None:  # weights of 1 say that `bare` may have a higher rank
            rows = _as_rows(qr.weighted)._replace(weights=np.ones(rows.m))
    fit = fit_stand_ins(rows, bare, np.array(qr.nobs, np.int64), model, workers, epsilon)
    if qr.kinds.any():
        _fit_the_others(qr, fit, model, workers, epsilon)
    return fit


def _as_rows(whole: Projection) -> Rows:
    (a, y), n = whole.padded(), whole.triangle.shape[1]
    return Rows(a, y, None, "propagate", a.dtype, y.shape[:-1], n + 1, n)


def _fit_the_others(
    qr: SharedQR | BandedQR, fit: Fit, model: Model, workers: SupportsIndex | None, epsilon: float
) -> None:
    """Overwrite the fits of the series that do not share the triangle."""
    if isinstance(qr, BandedQR):
        rows = len(qr.bands) * (qr.n + 1)
        lengths = lengths_for(math.prod(qr.batch), qr.n, rows * (qr.n + 1), rows)
        read = qr.reader(workers, epsilon)
    else:
        read, lengths = qr.reader(), portion_lengths(qr)
    shape, results = fit.rank.shape, arrays_of(fit)  # ridge may add axes
    series = np.broadcast_to(np.arange(math.prod(qr.batch)).reshape(qr.batch), shape)
    kinds = np.broadcast_to(qr.kinds.reshape(qr.batch), shape)
    ridge = check_ridge(model, qr.n)

    def fits_at(places: Array) -> dict[str, Array]:
        index, own = np.unravel_index(places, shape), model
        if ridge is not None and ridge.ndim > 1:
            own = model._replace(ridge=np.broadcast_to(ridge, (*shape, qr.n))[index])
        return arrays_of(fit_partial_qr(read(series[index]), own, workers, epsilon))

    if (empty := kinds == EMPTY).any():
        for name, values in fits_at(np.array([np.argmax(empty)])).items():
            results[name][empty] = values[0]
    apart = np.flatnonzero(kinds == APART)
    for cut, places in portions(apart, lengths):
        index = np.unravel_index(apart[cut], shape)
        for name, values in fits_at(places).items():
            results[name][index] = values[: cut.stop - cut.start]
