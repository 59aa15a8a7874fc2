"""The partial QRs of many series on one design: one triangle, and a vector for each series.

A series with a gap, or with values that need scaling, leaves for a partial QR of its own. Only its
own values decide that, and those that have left are worked on in portions that all take one route.
So a series' bits do not depend on how many others have left.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, SupportsIndex

import numpy as np

from ..._inputs.arrays import Array, DType
from ..._inputs.shapes import Shape
from ..partial_qr import PartialQR, merge
from ..weight_bands import span_of
from .projection import Projection, combined, of_no_rows
from .series import is_run

# The kinds of series. An EMPTY one, such as land in an ocean's cube, has had nothing but gaps.
SHARING, EMPTY, APART = range(3)

_PORTIONS = 64  # of a batch: one series apart costs one of them
_FEWEST_ENTRIES, _MOST_ENTRIES = 1 << 16, 1 << 19  # in the copies of a portion
# Any number of full tiles takes the same route, unless the systems are tall enough to be cut up.
_MOST_LANES, _TALL = 16, 48  # the latter is FEWEST_PART_ROWS in the kernels


class Lengths(NamedTuple):
    """Those that a portion may have: any multiple of the first, up to the second."""

    unit: int
    most: int


class SharedQR(NamedTuple):
    """What a PartialQR holds, for series that have one design and one set of weights.

    The projections mean nothing for the series that are not SHARING. No array is ever changed.
    """

    weighted: Projection  # in double precision, if there are weights
    unweighted: Projection | None  # as in PartialQR
    nobs: int
    lightest: float  # of the positive weights, or infinite if there are no rows
    heaviest: float
    kinds: Array  # of the series, in C order
    apart: PartialQR | None  # of those that are APART, along one axis

    @property
    def plain(self) -> Projection:
        """The projection as it would be had every positive weight been 1."""
        return self.weighted if self.unweighted is None else self.unweighted

    @property
    def batch(self) -> Shape:
        return self.weighted.vectors.shape[:-1]

    @property
    def n(self) -> int:
        return int(self.weighted.triangle.shape[1])

    @property
    def dtype(self) -> DType:
        """The type of its fit."""
        return self.plain.triangle.dtype

    @property
    def root(self) -> float:
        """The power of two next below the root of the heaviest weight, which all rows share."""
        return math.ldexp(0.5, math.frexp(math.sqrt(self.heaviest or 1))[1])

    def in_type(self, dtype: DType) -> "SharedQR":
        """The same for fits in that type, which is no narrower than its own."""
        return self._replace(
            weighted=self.weighted.in_type(np.promote_types(self.weighted.triangle.dtype, dtype)),
            unweighted=self.unweighted and self.unweighted.in_type(dtype),
            apart=self.apart and self.apart.in_type(dtype),
        )

    def expanded(self) -> PartialQR:
        """A partial QR for each series."""
        whole = _gathered(np.arange(len(self.kinds)), portion_lengths(self), self.reader())
        whole = _each(lambda array: array.reshape(self.batch + array.shape[1:]), whole)
        if self.unweighted is None:
            return whole
        ends = np.where((whole.nobs > 0)[..., None], (self.lightest, self.heaviest), 0)
        return whole._replace(span=span_of(ends))

    def reader(self) -> Callable[[Array], PartialQR]:
        """A function that gives the partial QRs of the series at some places in C order."""
        ranks = None if self.apart is None else np.cumsum(self.kinds == APART) - 1

        def read(places: Array) -> PartialQR:
            kinds = self.kinds[places]
            left = kinds == APART
            if self.apart is None or ranks is None or not left.any():
                return self._copies(places, kinds)
            index = ranks[places]
            if left.all() and is_run(index):
                return _each(lambda array: array[index[0] : index[-1] + 1], self.apart)
            qr, others = picked(self.apart, index), np.flatnonzero(~left)
            if len(others):
                _write(qr, others, self._copies(places[others], kinds[others]))
            return qr

        return read

    def _copies(self, places: Array, kinds: Array) -> PartialQR:
        """The shared triangle beside each listed vector; zeros for series that do not share it."""
        n, sharing = self.n, kinds == SHARING
        index = np.unravel_index(places[sharing], self.batch)

        def rows_of(whole: Projection, root: float) -> Array:
            some = Projection(whole.triangle, whole.vectors[index]).padded()
            rows = np.zeros((len(places), n + 1, n + 1), whole.triangle.dtype)
            with np.errstate(all="ignore"):  # an entry that is only rounding may underflow
                rows[sharing, :, :n] = some.triangle * (1 / root)
                rows[sharing, :, n] = some.vectors * (1 / root)
            return rows

        weights = np.repeat(np.where(sharing, self.root**2, 1.0)[:, None], n + 1, axis=1)
        unweighted = None if self.unweighted is None else rows_of(self.unweighted, 1)
        nobs = sharing * np.int64(self.nobs)
        return PartialQR(rows_of(self.weighted, self.root), weights, nobs, None, unweighted)


def without_rows(batch: Shape, n: int, dtype: DType) -> SharedQR:
    kinds = np.zeros(math.prod(batch), np.int8)
    return SharedQR(of_no_rows(batch, n, dtype), None, 0, math.inf, 0.0, kinds, None)


def are_mild(lightest: float, heaviest: float, dtype: DType) -> bool:
    """Whether such weights can be multiplied in, as MILD_WEIGHTS and WEIGHT_RANGE in basis.pxd.

    Stiffer ones are kept in bands.
    """
    ratio = 2.0**13 if dtype.char in "fF" else 2.0**20
    return 2.0**-100 < heaviest < 2.0**100 and heaviest <= ratio * lightest


def merged(
    first: SharedQR, second: SharedQR, workers: SupportsIndex | None, epsilon: float
) -> SharedQR:
    """One for the rows of both, whose weights must be mild together. `epsilon` is as in `merge`."""
    if not (first.nobs and second.nobs):
        return first if first.nobs else second
    unweighted = None
    if first.unweighted or second.unweighted:
        unweighted = combined(first.plain, second.plain, workers)
    kinds, readers = joint_kinds(first.kinds, second.kinds), [first.reader(), second.reader()]
    apart = find_apart(
        kinds, portion_lengths(first), lambda places: [read(places) for read in readers], workers,
        epsilon,
    )  # fmt: skip
    return SharedQR(
        combined(first.weighted, second.weighted, workers), unweighted, first.nobs + second.nobs,
        min(first.lightest, second.lightest), max(first.heaviest, second.heaviest), kinds, apart,
    )  # fmt: skip


def joint_kinds(first: Array, second: Array) -> Array:
    """The kinds of series over two sets of rows, neither of which is empty."""
    return np.where(first == second, first, np.int8(APART))


def find_apart(
    kinds: Array,
    lengths: Lengths,
    parts_of: Callable[[Array], Sequence[PartialQR]],
    workers: SupportsIndex | None,
    epsilon: float,
) -> PartialQR | None:
    """The partial QRs of the series that are APART, from the parts of those at given places."""

    def whole(places: Array) -> PartialQR:
        parts = parts_of(places)
        qr = parts[0] if len(parts) == 1 else merge(parts, workers, None, epsilon)
        return qr._replace(span=None, bands=None)  # shared weights are mild

    places = np.flatnonzero(kinds == APART)
    return _gathered(places, lengths, whole) if len(places) else None


def portion_lengths(qr: SharedQR, m: int = 0) -> Lengths:
    """How many series to copy at a time, if each has m rows beside its triangle."""
    return lengths_for(len(qr.kinds), qr.n, (qr.n + 1) ** 2 + m, max(m, 2 * (qr.n + 1)))


def lengths_for(total: int, n: int, entries: int, rows: int) -> Lengths:
    """The same for so many series, each with so many entries to copy and `rows` to reduce."""
    most = _MOST_ENTRIES // entries
    if rows < _TALL * n and most >= _MOST_LANES:
        return Lengths(_MOST_LANES, most - most % _MOST_LANES)
    wanted = max(-(-total // _PORTIONS), _FEWEST_ENTRIES // entries)
    length = max(1, min(total, wanted, most))
    return Lengths(length, length)


def portions(places: Array, lengths: Lengths) -> Iterator[tuple[slice, Array]]:
    """Each cut of the places, and that cut with its last place repeated up to a valid length."""
    for start in range(0, len(places), lengths.most):
        portion = places[start : start + lengths.most]
        cut = slice(start, start + len(portion))
        if lacking := -len(portion) % lengths.unit:
            portion = np.concatenate([portion, np.full(lacking, portion[-1])])
        yield cut, portion


def run_around(places: Array, lengths: Lengths, total: int) -> Array | None:
    """Neighbouring places that take the same route as these, and have few others among them."""
    length = -(-(places[-1] + 1 - places[0]) // lengths.unit) * lengths.unit
    if lengths.unit == lengths.most or is_run(places) or length > min(total, 1.3 * len(places)):
        return None
    start = min(places[0], total - length)
    return np.arange(start, start + length)


def picked(qr: PartialQR, index: Array) -> PartialQR:
    """Copies of some of the partial QRs along its one axis."""
    return _each(lambda array: array.take(index, 0), qr)


def _gathered(places: Array, lengths: Lengths, make: Callable[[Array], PartialQR]) -> PartialQR:
    """Join what `make` gives for each portion of the places, of which there must be some."""
    whole, count = None, len(places)
    for cut, portion in portions(places, lengths):
        part = make(portion)
        if whole is None:
            whole = _each(lambda array: np.empty((count, *array.shape[1:]), array.dtype), part)
        _write(whole, cut, part, cut.stop - cut.start)
    assert whole is not None
    return whole


def _write(
    whole: PartialQR, index: Array | slice, part: PartialQR, count: int | None = None
) -> None:
    """Put the first `count` series of `part`, or all of them, at that index."""
    for target, source in zip(whole[:5], part[:5], strict=True):
        if target is not None and source is not None:
            target[index] = source[:count]


def _each(change: Callable[[Array], Array], qr: PartialQR) -> PartialQR:
    arrays: list[Any] = [None if array is None else change(array) for array in qr[:5]]
    return PartialQR(*arrays)
