"""The few weighted rows that stand for all the observations of each system."""

from typing import NamedTuple

import numpy as np

from .._inputs.arrays import Array, DType, working_type
from .._inputs.shapes import Shape
from .rows import Rows


class PartialQR(NamedTuple):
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
    span: Array | None = None  # (..., 2): the exponents of the lightest and the heaviest weight
    # The rows again, by bands, of the systems whose weights are far apart.
    bands: dict[int, "PartialQR"] | None = None

    @property
    def unweighted_rows(self) -> Array:
        """The rows as they would be had every positive weight been 1."""
        return self.rows if self.unweighted is None else self.unweighted

    @property
    def batch(self) -> Shape:
        return self.nobs.shape

    @property
    def n(self) -> int:
        return int(self.rows.shape[-2] - 1)

    @property
    def dtype(self) -> DType:
        """The type of its fit."""
        return self.unweighted_rows.dtype

    def without_weights(self) -> "PartialQR":
        """The partial QR of the same observations, had every positive weight been 1."""
        return PartialQR(self.unweighted_rows, np.ones_like(self.weights), self.nobs)

    def in_type(self, dtype: DType) -> "PartialQR":
        """The same for fits in that type, which is no narrower than its own."""
        rows = self.rows.astype(np.promote_types(self.rows.dtype, dtype), copy=False)
        unweighted = None if self.unweighted is None else self.unweighted.astype(dtype)
        bands = self.bands and {band: qr.in_type(dtype) for band, qr in self.bands.items()}
        return self._replace(rows=rows, unweighted=unweighted, bands=bands)

    def as_rows(self, vector: bool = False) -> Rows:
        """Its rows as observations, with a matrix b or, if it has one column, a `vector`."""
        return stacked_as_rows(self.rows, self.weights, self.n, vector)


def stacked_as_rows(rows: Array, weights: Array, n: int, vector: bool = False) -> Rows:
    dtype, (m, width) = working_type(rows.dtype, rows.dtype), rows.shape[-2:]
    b, columns = (rows[..., -1], None) if vector else (rows[..., n:], width - n)
    return Rows(rows[..., :n], b, weights, "propagate", dtype, rows.shape[:-2], m, n, columns)
