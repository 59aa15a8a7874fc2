"""The result of a fit: its fields, the tests that follow from them, and how it prints."""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from importlib import import_module
from typing import Any

import numpy as np

from .._inputs.arrays import Array

LAID_OUT_AS_Y = ("residuals", "leverage", "robust_weights")
_LONGEST_TABLE = 30
_IN_TABLE = ("coef", "stderr")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit` and its relatives. It can be pickled.

    A field that was not asked for, or does not apply, is None.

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
        The standard errors and covariance of the coefficients. NaN for a coefficient that a short
        rank leaves undetermined and, unless they are "unscaled", where `dof` is 0. Where y is
        fitted exactly, they are at least what rounding could do to each coefficient.
    residuals : ndarray, laid out as y is once broadcast, or None
        y less the fitted values, not weighted; NaN where the row's a or y is missing.
    leverage : ndarray, laid out as `residuals`, or None
        The diagonal of the hat matrix, with weights and ridge; 0 for a row left out.
    r2 : ndarray, shape (...), or None
        One less `rss` over the weighted sum of squares of y about its mean; NaN if y is constant
        to a few roundings.
    converged, iterations : ndarray, shape (...), or None
        Of the iterative fits.
    scale : ndarray, shape (...), or None
    robust_weights : ndarray, laid out as `residuals`, or None
        Of a robust loss: the scale of the residuals, and each row's final factor from 0 to 1.

    Examples
    --------
    >>> hh.fit([[1, 0], [1, 1], [1, 2]], [1, 2, 4])
    Fit of 2 coefficients
        coef: [0.833333 1.5     ]
         rss: 0.166667
        rank: 2
        nobs: 3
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
    _normal: bool | None = None  # a field, or dask.compute would drop it when it rebuilds a Fit

    @property
    def dof(self) -> Array:
        """The residual degrees of freedom, ``nobs - rank``.

        Examples
        --------
        >>> print(hh.fit([[1, 0], [1, 1], [1, 2]], [1, 2, 4]).dof)
        1
        """
        return _kept_as_array(self.nobs - self.rank)

    @property
    def tvalues(self) -> Array:
        """``coef / stderr``.

        Examples
        --------
        >>> hh.fit([[1, 0], [1, 1], [1, 2]], [1, 2, 4], stderr=True).tvalues.round(3)
        array([2.236, 5.196])
        """
        if self.stderr is None:
            raise _NoErrors("tvalues and pvalues need standard errors: fit with stderr=True")
        if in_blocks := getattr(self.coef, "map_blocks", None):  # lazy tasks must be quiet too
            return _kept_as_array(in_blocks(_quiet_ratio, self.stderr, dtype=self.coef.dtype))
        return _quiet_ratio(self.coef, self.stderr)

    @property
    def pvalues(self) -> Array:
        """Two-sided, by Student's t with `dof` degrees of freedom. It needs SciPy.

        They are float64 in every type. Unscaled and robust errors take the normal law. A complex
        t counts by its modulus.

        Examples
        --------
        >>> line = hh.fit([[1, 0], [1, 1], [1, 2]], [1, 2, 4], stderr=True)
        >>> line.pvalues.round(3)
        array([0.268, 0.121])
        """
        tail = -abs(self.tvalues).astype(np.float64)  # single precision ends at t = 14
        special = _special_functions()
        if has_normal_law(self):
            return _kept_as_array(2 * special.ndtr(tail))
        return _kept_as_array(2 * special.stdtr(self.dof[..., None].astype(tail.dtype), tail))

    def __repr__(self) -> str:
        *batch, n = self.coef.shape
        lines = [f"Fit of {n} coefficient{'s' * (n != 1)}"]
        if batch:
            lines[0] += f" for each system of a batch of shape {tuple(batch)}"
        shown = arrays_of(self)
        if not batch and isinstance(self.stderr, np.ndarray):
            lines += _table(self, self.stderr)
            shown = {name: value for name, value in shown.items() if name not in _IN_TABLE}
        width = max(8, *map(len, shown))
        for name, value in shown.items():
            label = f"{name:>{width}}: "
            lines.append(label + _describe(value, label, 24 if batch else 100))
        return "\n".join(lines)


class _NoErrors(ValueError, AttributeError):
    """Also an AttributeError, so that `hasattr` and `inspect` can look a Fit over."""


def arrays_of(fit: Fit) -> dict[str, Array]:
    """The public fields that are not None."""
    names = (field.name for field in fields(fit) if not field.name.startswith("_"))
    return {name: array for name in names if (array := getattr(fit, name)) is not None}


def with_normal_law(fit: Fit) -> Fit:
    """The same fit, with p-values from the normal law rather than Student's."""
    return replace(fit, _normal=True)


def has_normal_law(fit: Fit) -> bool:
    return bool(fit._normal)


def _quiet_ratio(coef: Array, stderr: Array) -> Array:
    with np.errstate(all="ignore"):
        return _kept_as_array(coef / stderr)


def _kept_as_array(value: Any) -> Array:
    """Arithmetic turns 0-d arrays into scalars. Lazy arrays must stay lazy."""
    result: Array = np.asarray(value) if isinstance(value, np.generic) else value
    return result


def _special_functions() -> Any:
    try:
        return import_module("scipy.special")
    except ImportError as error:
        raise ImportError(
            "pvalues needs SciPy; install householder with its 'scipy' extra: "
            "pip install '.[scipy]' in a checkout",
            name="scipy",
        ) from error


def _table(fit: Fit, stderr: Array) -> list[str]:
    columns = {"": [str(j) for j in range(len(stderr))]}
    columns["coef"] = [f"{value:.6g}" for value in fit.coef]
    columns["stderr"] = [f"{value:.6g}" for value in stderr]
    columns["t"] = [f"{value:.4g}" for value in fit.tvalues]
    with suppress(ImportError):
        columns["p"] = [f"{value:.3g}" for value in fit.pvalues]
    cells = [[name, *values] for name, values in columns.items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    lines = ["   " + "  ".join(row) for row in zip(*padded, strict=True)]
    if len(lines) > _LONGEST_TABLE + 1:
        lines[1 + _LONGEST_TABLE // 2 : -_LONGEST_TABLE // 2] = ["   ..."]
    return lines


def _describe(value: Array, label: str, most: int) -> str:
    if not isinstance(value, np.ndarray):  # lazy, so it must not be computed here
        return repr(value)
    if value.size > most:
        first = value.flat[:3]
        return f"shape {value.shape}, {value.dtype}, starting {np.array2string(first, precision=6)}"
    return np.array2string(value, precision=6, prefix=label)
