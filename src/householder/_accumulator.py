"""A fit over rows that arrive in pieces."""

from typing import Any, Self

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from ._arrays import DType
from ._fit_result import Fit
from ._fitting import Model
from ._pickling import check_version
from ._rows import NanPolicy, check_rows
from ._shapes import Shape
from ._summary import Summary, fit_summary, merge, summarise

_FORMAT_VERSION = 1


class Accumulator:
    """A fit over rows that arrive in pieces. It keeps one triangle for each system.

    The first `add` sets the batch shape, the number of columns and the type. A call that is
    refused changes nothing. It can be pickled, and opens in every later release. Threads should
    each fill their own and `merge` them.

    Examples
    --------
    >>> stream = hh.Accumulator()
    >>> for t in range(5):
    ...     _ = stream.add([[1, t]], [3 + 2 * t])
    >>> stream.fit().coef
    array([3., 2.])
    """

    def __init__(self) -> None:
        self._summary: Summary | None = None

    def _check_fits(self, batch: Shape, n: int, dtype: DType) -> DType:
        """The type to work in, if such rows can join those held."""
        if self._summary is None:
            return dtype
        held = self._summary.rows
        if (batch, n) != (held.shape[:-2], held.shape[-1] - 1):
            raise LinAlgError(
                f"this Accumulator holds a batch of shape {held.shape[:-2]} with "
                f"{held.shape[-1] - 1} columns, not one of shape {batch} with {n}"
            )
        if not np.can_cast(dtype, held.dtype):
            raise TypeError(
                f"this Accumulator works in {held.dtype}, which cannot hold {dtype}; convert the "
                f"new rows to {held.dtype}, or start with the wider type"
            )
        return held.dtype

    def _join(self, summary: Summary, workers: int | None, out: Summary | None = None) -> None:
        self._summary = (
            summary if self._summary is None else merge([self._summary, summary], workers, out)
        )

    def add(
        self,
        a: ArrayLike,
        y: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        nan_policy: NanPolicy = "propagate",
        workers: int | None = None,
    ) -> Self:
        """Take in more rows, given as to `householder.fit`, and return this accumulator.

        Examples
        --------
        >>> hh.Accumulator().add([[1], [1]], [1, 4], weights=[2, 1]).fit().coef
        array([2.])
        """
        rows = check_rows(a, y, weights, nan_policy)
        dtype = self._check_fits(rows.batch, rows.n, rows.dtype)
        summary = summarise(rows._replace(dtype=dtype), workers)
        self._join(summary, workers, out=summary)
        return self

    def merge(self, other: "Accumulator", *, workers: int | None = None) -> Self:
        """Take in all the rows of another, which stays as it is, and return this accumulator.

        Examples
        --------
        >>> first, second = hh.Accumulator().add([[1]], [1]), hh.Accumulator().add([[1]], [3])
        >>> first.merge(second).fit().coef
        array([2.])
        """
        if not isinstance(other, Accumulator):
            raise TypeError(f"can only merge another Accumulator, not {type(other).__name__}")
        if other._summary is not None:
            rows = other._summary.rows
            self._check_fits(rows.shape[:-2], rows.shape[-1] - 1, rows.dtype)
            self._join(other._summary, workers)
        return self

    def fit(
        self,
        *,
        ridge: ArrayLike = 0.0,
        rcond: float | None = None,
        stderr: bool = False,
        cov: bool = False,
        workers: int | None = None,
    ) -> Fit:
        """Fit the rows so far, with the keywords of `householder.fit`. More may follow.

        Examples
        --------
        >>> hh.Accumulator().add([[1], [1]], [2, 4]).fit(ridge=1).coef
        array([2.])
        """
        if self._summary is None:
            raise ValueError("there is nothing to fit yet: call add first")
        return fit_summary(self._summary, Model(ridge, rcond, stderr, cov), workers)

    def __repr__(self) -> str:
        if self._summary is None:
            return "Accumulator(empty)"
        rows = self._summary.rows
        return f"Accumulator(batch={rows.shape[:-2]}, n={rows.shape[-1] - 1}, dtype={rows.dtype})"

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _FORMAT_VERSION, **(self._summary._asdict() if self._summary else {})}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state, "Accumulator", _FORMAT_VERSION)
        self._summary = None
        if "rows" in state:
            self._summary = Summary(state["rows"], state["weights"], state["nobs"])
