"""One design's triangle, with what is left of many series once they are projected on it."""

from collections.abc import Sequence
from typing import NamedTuple, SupportsIndex

import numpy as np

from ..._inputs.arrays import Array, DType, Gappy, real_type
from ..._inputs.shapes import Shape
from ..._kernels.entry import calls
from ..._kernels.entry.arguments import FoldTarget
from ..rows import each_part

# A piece with more rows than this, and than twice its columns, is reduced by panels and merged.
_SHORT_PIECE = 64
# A longer piece is halved. The plain sums over a constant series leave a rounding for every 16
# rows, and beyond 16 roundings it would no longer be known for an exact fit.
_LONGEST_PIECE = 160


class Projection(NamedTuple):
    """Rows of a design and of many series, with the same fits as all the rows behind them.

    The design's are R and a row of zeros. A series' are z = Qᴴy and ‖y - Qz‖. Any weights are
    multiplied in.
    """

    triangle: Array  # (height + 1, n), where the height is at most n
    vectors: Array  # (..., height + 1)

    def in_type(self, dtype: DType) -> "Projection":
        """The same in a type that is no narrower."""
        return Projection(*(array.astype(dtype, copy=False) for array in self))

    def is_in_range(self) -> bool:
        """Whether the triangle is finite, with room to grow and with all of its digits."""
        peaks, limits = abs(self.triangle).max(axis=0), np.finfo(self.triangle.dtype)
        large_enough = (peaks == 0) | (peaks > limits.tiny / limits.eps**2)
        return bool((large_enough & (peaks < limits.max * limits.eps)).all())

    def padded(self) -> "Projection":
        """The same with n + 1 rows, as a PartialQR has."""
        rows, n = self.triangle.shape
        if rows == n + 1:
            return self
        triangle = np.zeros((n + 1, n), self.triangle.dtype)
        vectors = np.zeros((*self.vectors.shape[:-1], n + 1), triangle.dtype)
        triangle[:rows], vectors[..., [*range(rows - 1), n]] = self
        return Projection(triangle, vectors)


def of_no_rows(batch: Shape, n: int, dtype: DType) -> Projection:
    return Projection(np.zeros((1, n), dtype), np.zeros((*batch, 1), dtype))


def folded(
    held: Sequence[Projection], design: Array, y: Gappy, roots: Sequence[Array | None],
    workers: SupportsIndex | None, index: Array | None = None,
) -> tuple[list[Projection], Array]:  # fmt: skip
    """One or two projections with further rows, times the `roots` of each; and the faults.

    The second is that without weights, whose residuals need only tell which fits are exact. A
    series' fault is its count of gaps, or else -1 if its values are out of the safe range.
    An `index` lists the rows of y that go with those of the design and the roots.
    """
    (rows, n), batch = held[0].triangle.shape, held[0].vectors.shape[:-1]
    if held[0].triangle.dtype != held[-1].triangle.dtype:
        first, faults = folded(held[:1], design, y, roots[:1], workers, index)
        second, further_faults = folded(held[1:], design, y, roots[1:], workers, index)
        return first + second, np.minimum(faults, further_faults)
    is_long = len(design) > _LONGEST_PIECE
    if not is_long and (rows == 1 or len(design) <= max(_SHORT_PIECE, 2 * n)):
        return _fold(held, design, y, roots, workers, index)
    blank = [of_no_rows(batch, n, each.triangle.dtype) for each in held]
    pieces, faults = (_in_halves if is_long else _fold)(blank, design, y, roots, workers, index)
    if rows == 1 and not any(each.vectors.any() for each in held):
        return pieces, faults
    return [combined(*pair, workers) for pair in zip(held, pieces, strict=True)], faults


def _in_halves(
    blank: Sequence[Projection], design: Array, y: Gappy, roots: Sequence[Array | None],
    workers: SupportsIndex | None, index: Array | None,
) -> tuple[list[Projection], Array]:  # fmt: skip
    """The projections of a long piece alone, merged from those of its two halves."""

    def half(cut: slice) -> tuple[list[Projection], Array]:
        own_roots = [None if each is None else each[cut] for each in roots]
        if index is not None:
            return folded(blank, design[cut], y, own_roots, workers, index[cut])
        values = each_part(y, lambda array: array[..., cut])
        return folded(blank, design[cut], values, own_roots, workers)

    middle = len(design) // 2
    (first, faults), (second, further) = half(slice(middle)), half(slice(middle, None))
    gaps = np.maximum(faults, 0) + np.maximum(further, 0)
    merged = [combined(*pair, workers) for pair in zip(first, second, strict=True)]
    return merged, np.where(gaps > 0, gaps, np.minimum(faults, further))


def combined(first: Projection, second: Projection, workers: SupportsIndex | None) -> Projection:
    """The projection of the rows of both, in the wider of their types."""
    dtype = np.promote_types(first.triangle.dtype, second.triangle.dtype)
    return _fold([first.in_type(dtype)], second.triangle, second.vectors, [None], workers)[0][0]


def _fold(
    held: Sequence[Projection], design: Array, y: Gappy, roots: Sequence[Array | None],
    workers: SupportsIndex | None, index: Array | None = None,
) -> tuple[list[Projection], Array]:  # fmt: skip
    batch, dtype = held[0].vectors.shape[:-1], held[0].triangle.dtype
    targets = [
        _target(each, design, factors, bool(place), workers)
        for place, (each, factors) in enumerate(zip(held, roots, strict=True))
    ]
    faults = np.empty(batch, real_type(dtype))
    calls.fold_series(
        batch, len(design), workers, y=y, row_index=index, targets=targets, faults=faults
    )
    results = []
    for target in targets:
        triangle = np.zeros((len(target.tau) + 1, design.shape[1]), dtype)
        triangle[:-1] = np.triu(target.packed[: len(target.tau)])
        results.append(Projection(triangle, target.vectors))
    return results, faults


def _target(
    held: Projection, design: Array, roots: Array | None, rough: bool, workers: SupportsIndex | None
) -> FoldTarget:
    """Factor the triangle with the new rows below it, and make room for the new vectors."""
    dtype, batch, height = held.triangle.dtype, held.vectors.shape[:-1], len(held.triangle) - 1
    m, n = height + len(design), design.shape[1]
    if roots is not None:
        roots = roots.astype(real_type(dtype))
        with np.errstate(all="ignore"):  # `is_in_range` tells of any harm
            design = np.where(roots[:, None] > 0, design * roots[:, None], 0)
    stacked, packed = np.empty((m, n), dtype, "F"), np.empty((m, n), dtype, "F")
    stacked[:height], stacked[height:] = held.triangle[:height], design
    tau = np.empty(min(m, n), dtype)
    calls.factor(dtype, (), m, n, workers, a=stacked, packed=packed, tau=tau)
    # The series lie side by side, as the lanes take them.
    vectors = np.empty((len(tau) + 1, *batch), dtype).transpose(*range(1, len(batch) + 1), 0)
    return FoldTarget(packed, tau, roots, held.vectors, vectors, rough)
