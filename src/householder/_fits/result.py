"""The result of a fit, and how it prints."""

from dataclasses import dataclass, fields

import numpy as np

from .._inputs.arrays import Array

LAID_OUT_AS_Y = ("residuals", "leverage", "robust_weights")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit` and its relatives. It can be pickled.

    Attributes
    ----------
    coef : ndarray, shape (..., n)
        The coefficients; NaN where no row is left.
    rss : ndarray, shape (...)
        The weighted sum of squared residuals, without the ridge term.
    rank : ndarray, shape (...)
        The rank of the weighted design, with its ridge rows if any; -1 for NaN or Inf in it.
    nobs : ndarray, shape (...)
        The rows used.
    stderr : ndarray, shape (..., n), or None
    cov : ndarray, shape (..., n, n), or None
        The standard errors and covariance of the coefficients, if asked for, scaled by
        ``rss / (nobs - rank)``. NaN where the rank is short or no degree of freedom is left.
        The "unscaled" ones lack that factor, and need no degree of freedom.
    residuals, leverage : ndarray, laid out as y is once broadcast, or None
        y less the fitted values, not weighted; the diagonal of the hat matrix.
    r2 : ndarray, shape (...), or None
        One less `rss` over the weighted sum of squares of y about its mean.
    converged, iterations : ndarray, shape (...), or None
        Of the iterative fits.
    scale : ndarray, shape (...), or None
    robust_weights : ndarray, laid out as `residuals`, or None
        Of a robust loss: the scale of the residuals, and each row's final factor from 0 to 1.

    Examples
    --------
    >>> hh.fit([[1, 0], [1, 1], [1, 2]], [1, 2, 4], stderr=True)
    Fit of 2 coefficients
        coef: [0.833333 1.5     ]
         rss: 0.166667
        rank: 2
        nobs: 3
      stderr: [0.372678 0.288675]
    """

    coef: Array
    rss: Array
    rank: Array
    nobs: Array
    stderr: Array | None = None
    cov: Array | None = None
    residuals: Array | None = None
    leverage: Array | None = None
    r2: Array | None = None
    converged: Array | None = None
    iterations: Array | None = None
    scale: Array | None = None
    robust_weights: Array | None = None

    def __repr__(self) -> str:
        *batch, n = self.coef.shape
        lines = [f"Fit of {n} coefficient{'s' * (n != 1)}"]
        if batch:
            lines[0] += f" for each system of a batch of shape {tuple(batch)}"
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None:
                lines.append(f"{field.name:>8}: {_describe(value, field.name, bool(batch))}")
        return "\n".join(lines)


def _describe(value: Array, name: str, batched: bool) -> str:
    if not isinstance(value, np.ndarray):  # lazy, so it must not be computed here
        return repr(value)
    if batched and value.size > 24:
        first = value.flat[:3]
        return f"shape {value.shape}, {value.dtype}, starting {np.array2string(first, precision=6)}"
    return np.array2string(value, precision=6, prefix=f"{name:>8}: ", threshold=100)
