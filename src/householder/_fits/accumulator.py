"""A fit over rows that arrive in pieces."""

from typing import Any, Self, SupportsFloat, SupportsIndex

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from .._inputs.alignment import Labels
from .._inputs.arrays import DType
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
from .predictions.terms import DESIGN
from .result import Fit, keep
from .rows import NanPolicy, check_rows
from .streaming.fitting import fit_reduced
from .streaming.pieces import Reduced
from .streaming.stored import from_state, from_version_1, from_version_2, to_state
from .streaming.tiers import Tier, Tiers
from .undetermined import Undetermined

_FORMAT_VERSION = 3


class Accumulator:
    """A fit over rows that arrive in pieces. It keeps triangles, and no rows.

    Many series with one design and the same weights share one triangle, and keep a vector each.
    Any other system has its own, as has a series from its first gap on. All that is kept once more
    for each factor of 64 in the number of pieces, so that rounding does not pile up.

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

    def _any_tier(self) -> Reduced | None:
        """Any partial QR that is held: all have one shape and type."""
        return next((tier.qr for tier in self._tiers.held.values()), None)

    def _check_fits(self, batch: Shape, n: int, dtype: DType) -> DType:
        """The type to work in, if such rows can join those held."""
        held = self._any_tier()
        if held is None:
            return dtype
        if (batch, n) != (held.batch, held.n):
            raise LinAlgError(
                f"this Accumulator holds a batch of shape {held.batch} with "
                f"{held.n} columns, not one of shape {batch} with {n}"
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
        axis: SupportsIndex = -1,
        workers: SupportsIndex | None = None,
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
        self._tiers = self._tiers.with_rows(rows._replace(dtype=dtype), workers)
        self._labels, self._units = labels, units
        return self

    def merge(self, other: "Accumulator", *, workers: SupportsIndex | None = None) -> Self:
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
        new, theirs = other._any_tier(), other._tiers
        if new is None:
            return self
        dtype = self._check_fits(new.batch, new.n, new.dtype)
        units = join_units(self._units, other._units)
        labels = join_pieces(self._labels, other._labels)
        epsilon, rounding = (
            max(self._tiers.epsilon, theirs.epsilon),
            float(np.finfo(new.dtype).eps),
        )
        if rounding > np.finfo(dtype).eps and any(np.any(qr.nobs) for qr in theirs.partial_qrs()):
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
        min_rows: SupportsIndex | None = None,
        undetermined: Undetermined = "least_norm",
        rcond: SupportsFloat | None = None,
        stderr: Errors = False,
        cov: Errors = False,
        workers: SupportsIndex | None = None,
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
        fit = fit_reduced(tiers.total(workers), model, workers, tiers.epsilon)
        keep(fit, _terms=DESIGN.with_labels(self._labels))
        return fit

    def __repr__(self) -> str:
        held = self._any_tier()
        if held is None:
            return "Accumulator(empty)"
        return f"Accumulator(batch={held.batch}, n={held.n}, dtype={held.dtype})"

    def __getstate__(self) -> dict[str, Any]:
        labels = piece_labels_state(self._labels)
        units = {"units": self._units} if self._units else {}
        return {"version": _FORMAT_VERSION, **labels, **units, **to_state(self._tiers)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state, "Accumulator", _FORMAT_VERSION)
        version = state["version"]
        if version == 1:
            state = {"columns": None, **from_version_1(state)}
        if version <= 2:
            state = from_version_2(state)
        self._tiers, self._labels = from_state(state), piece_labels_from(state)
        self._units = units_from(state)
