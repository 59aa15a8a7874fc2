"""A fit over rows that arrive in pieces."""

from typing import Any, Self

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from .._inputs.alignment import Labels
from .._inputs.arrays import Array, DType
from .._inputs.kept_labels import (
    check_ridge_of_pieces,
    join_pieces,
    piece_labels_from,
    piece_labels_state,
)
from .._inputs.kept_units import Units, join_units, units_from, units_of_piece
from .._inputs.shapes import Shape
from .._runtime.pickling import check_version
from .model import Errors, Model
from .partial_qr import fit_partial_qr, partial_qr_of
from .result import Fit
from .rows import NanPolicy, check_rows
from .tiers import Tier, Tiers, from_state, from_version_1, to_state
from .undetermined import Undetermined

_FORMAT_VERSION = 2


class Accumulator:
    """A fit over rows that arrive in pieces. It keeps triangles, and no rows.

    There is one for each system, and one more for each factor of 64 in the number of pieces, so
    that rounding does not pile up.

    The first `add` sets the batch shape, the number of columns and the type. Quantities must come
    in the same units in every piece. A call that is refused changes nothing. It can be pickled,
    and opens in every later release. Threads should each fill their own and `merge` them.

    Examples
    --------
    >>> stream = hh.Accumulator()
    >>> for t in range(5):
    ...     _ = stream.add([[1, t]], [3 + 2 * t])
    >>> stream.fit().coef
    array([3., 2.])
    """

    def __init__(self) -> None:
        self._tiers = Tiers({})
        self._labels: Labels = ()
        self._units: Units = {}

    def _triangles(self) -> Array | None:
        """The rows of any partial QR that is held: all have one shape and type."""
        return next((tier.qr.unweighted_rows for tier in self._tiers.held.values()), None)

    def _check_fits(self, batch: Shape, n: int, dtype: DType) -> DType:
        """The type to work in, if such rows can join those held."""
        held = self._triangles()
        if held is None:
            return dtype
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

    def add(
        self,
        a: ArrayLike,
        y: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        nan_policy: NanPolicy = "propagate",
        axis: int = -1,
        workers: int | None = None,
    ) -> Self:
        """Take in more rows, given as to `householder.fit`, and return this accumulator.

        Examples
        --------
        >>> hh.Accumulator().add([[1], [1]], [1, 4], weights=[2, 1]).fit().coef
        array([2.])
        """
        rows = check_rows(a, y, weights, nan_policy, axis=axis)
        dtype = self._check_fits(rows.batch, rows.n, rows.dtype)
        units = join_units(self._units, units_of_piece(a, y, weights, rows.n))
        labels = join_pieces(self._labels, rows.labels)
        qr = partial_qr_of(rows._replace(dtype=dtype), workers)
        self._tiers = self._tiers.joined(0, Tier(qr, 1), workers, spare=True)
        self._labels, self._units = labels, units
        return self

    def merge(self, other: "Accumulator", *, workers: int | None = None) -> Self:
        """Take in all the rows of another, which stays as it is, and return this accumulator.

        If the other worked in single precision, the rank is judged in that from then on.

        Examples
        --------
        >>> first, second = hh.Accumulator().add([[1]], [1]), hh.Accumulator().add([[1]], [3])
        >>> first.merge(second).fit().coef
        array([2.])
        """
        if not isinstance(other, Accumulator):
            raise TypeError(f"can only merge another Accumulator, not {type(other).__name__}")
        rows, theirs = other._triangles(), other._tiers
        if rows is None:
            return self
        dtype = self._check_fits(rows.shape[:-2], rows.shape[-1] - 1, rows.dtype)
        units = join_units(self._units, other._units)
        labels = join_pieces(self._labels, other._labels)
        epsilon, rounding = (
            max(self._tiers.epsilon, theirs.epsilon),
            float(np.finfo(rows.dtype).eps),
        )
        if rounding > np.finfo(dtype).eps and any(qr.nobs.any() for qr in theirs.partial_qrs()):
            epsilon = rounding
        tiers = self._tiers._replace(epsilon=epsilon)
        for height, (qr, pieces) in sorted(theirs.held.items()):
            tiers = tiers.joined(height, Tier(qr.in_type(dtype), pieces), workers)
        self._tiers, self._labels, self._units = tiers, labels, units
        return self

    def fit(
        self,
        *,
        ridge: ArrayLike = 0.0,
        min_rows: int | None = None,
        undetermined: Undetermined = "least_norm",
        rcond: float | None = None,
        stderr: Errors = False,
        cov: Errors = False,
        workers: int | None = None,
    ) -> Fit:
        """Fit the rows so far, with the keywords of `householder.fit`. More may follow.

        Examples
        --------
        >>> hh.Accumulator().add([[1], [1]], [2, 4]).fit(ridge=1).coef
        array([2.])
        """
        tiers = self._tiers
        if not tiers.held:
            raise ValueError("there is nothing to fit yet: call add first")
        check_ridge_of_pieces(self._labels, ridge)
        model = Model(ridge, rcond, stderr, cov, min_rows, undetermined=undetermined)
        return fit_partial_qr(tiers.total(workers), model, workers, tiers.epsilon)

    def __repr__(self) -> str:
        rows = self._triangles()
        if rows is None:
            return "Accumulator(empty)"
        return f"Accumulator(batch={rows.shape[:-2]}, n={rows.shape[-1] - 1}, dtype={rows.dtype})"

    def __getstate__(self) -> dict[str, Any]:
        labels = piece_labels_state(self._labels)
        units = {"units": self._units} if self._units else {}
        return {"version": _FORMAT_VERSION, **labels, **units, **to_state(self._tiers)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state, "Accumulator", _FORMAT_VERSION)
        if state["version"] == 1:
            state = {"columns": None, **from_version_1(state)}
        self._tiers, self._labels = from_state(state), piece_labels_from(state)
        self._units = units_from(state)
