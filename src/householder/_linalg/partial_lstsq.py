"""`lstsq` by way of partial QRs, for a matrix whose rows lie in several of Dask's chunks."""

from typing import SupportsFloat, SupportsIndex

import numpy as np

from .._fits.partial_qr import PartialQR, partial_qr_of
from .._fits.rows import Rows
from .._inputs.arrays import Array, real_type
from .._inputs.options import check_rcond
from .._kernels.entry import calls
from .._kernels.entry.arguments import Outputs, RankRule
from .solve import LstsqResult

_FAINT_ENTRY = 1e-3  # as in the kernels' rule for columns of noise


def partial_qr_with_peaks(a: Array, rows: Rows, workers: SupportsIndex | None) -> PartialQR:
    """The partial QR of the rows, with as much of a's largest entries as the rank rule needs.

    `a` is that of the rows. It is read again only where a column's length tells too little.
    """
    qr = partial_qr_of(rows, workers)
    with np.errstate(all="ignore"):
        row_scales = np.sqrt(qr.weights)[..., None]
        lengths = np.hypot.reduce(np.abs(qr.rows[..., : rows.n]) * row_scales, -2, keepdims=True)
        peaks = lengths / np.sqrt(max(rows.m, 1))  # at least
        doubted = (2 * lengths > _FAINT_ENTRY) & (peaks < 2 * _FAINT_ENTRY)
        for column in np.flatnonzero(doubted.any(axis=tuple(range(doubted.ndim - 1)))):
            entries = a[..., column].astype(rows.dtype, copy=False)
            peaks[..., 0, column] = np.abs(entries).max(axis=-1)
    return qr._replace(peaks=peaks)


def lstsq_of_partial_qr(
    qr: PartialQR, rcond: SupportsFloat | None, workers: SupportsIndex | None
) -> LstsqResult:
    """What `lstsq` gives for the rows behind it, with a matrix b."""
    rows = qr.as_rows()
    batch, dtype, k = rows.batch, rows.dtype, qr.rows.shape[-1] - rows.n
    x = np.empty((*batch, rows.n, k), dtype)
    rss, rank = np.empty((*batch, k), real_type(dtype)), np.empty(batch, np.int64)
    rule = RankRule(check_rcond(rcond, dtype), drops_noise=True, entries=qr.peaks)
    calls.fit_partial_qr(rows, rule, Outputs(x, rss, rank), workers, qr.nobs, stiff=True)
    return LstsqResult(x, rss, rank, None)
