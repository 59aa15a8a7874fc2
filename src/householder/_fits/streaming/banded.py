"""Many series on one design whose shared weights lie too far apart for one triangle.

Each band of like weights has a SharedQR of its own, so a row is folded in as cheaply as under mild
weights. Only a fit merges the bands, all in one elimination.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple, SupportsIndex

import numpy as np

from ..._inputs.arrays import Array, DType
from ..._inputs.shapes import Shape
from ..partial_qr import PartialQR, merge
from .pivoted import WeightedRows, merged_with_pivots
from .projection import Projection, combined
from .shared_qr import SHARING, SharedQR, are_mild, joint_kinds, merged

_BAND_BITS = 12  # the rows' sizes then differ by 2^NEAR_LEVELS, which needs no pivots
_PLAIN_EXPONENT = 84  # bands that lie no further from 1 keep their weights as they are
LARGEST_EXPONENT = 1020


class Band(NamedTuple):
    qr: SharedQR  # with some rows
    exponent: int = 0  # its true weights are 2 to this times those of `qr`; it is even

    def takes(self, lightest: float, heaviest: float, exponent: int) -> bool:
        """Whether rows of such weights may join it: two narrow ranges must make a narrow one."""
        qr, narrow = self.qr, 2.0**_BAND_BITS
        low, high = min(lightest, qr.lightest), max(heaviest, qr.heaviest)
        wide = heaviest > narrow * lightest or qr.heaviest > narrow * qr.lightest
        near = wide or high <= narrow * low
        return exponent == self.exponent and near and are_mild(low, high, qr.dtype)

    def weighted_rows(self) -> WeightedRows:
        """The rows that its sharing series have, at their true weight."""
        (design, values), root = self.qr.weighted, self.qr.root
        # A row of rounding is known for that by its neighbour, so no empty row may come between.
        order = np.argsort(~design.any(axis=1), kind="stable")
        with np.errstate(all="ignore"):  # an entry that is only rounding may underflow
            weights = np.full(len(design), np.ldexp(root * root, self.exponent))
            return WeightedRows(design[order] * (1 / root), values, order, 1 / root, weights)

    def at_true_weight(self, qr: PartialQR) -> PartialQR:
        """Some of its partial QRs with the exponent applied. The rows take what a weight cannot."""
        if not self.exponent:
            return qr
        wanted = np.frexp(qr.weights)[1] - 1 + self.exponent
        given = np.clip(wanted, -LARGEST_EXPONENT, LARGEST_EXPONENT)
        with np.errstate(all="ignore"):
            rows = qr.rows * np.ldexp(1.0, (wanted - given) // 2)[..., None]
        span = None if qr.span is None else qr.span + self.exponent
        return qr._replace(rows=rows, weights=np.ldexp(1.0, given), span=span)


class BandedQR(NamedTuple):
    """What a SharedQR holds, for weights of any range."""

    bands: tuple[Band, ...]  # from the lightest up

    @property
    def batch(self) -> Shape:
        return self.bands[0].qr.batch

    @property
    def n(self) -> int:
        return self.bands[0].qr.n

    @property
    def dtype(self) -> DType:
        """The type of its fit."""
        return self.bands[0].qr.dtype

    @property
    def nobs(self) -> int:
        return sum(band.qr.nobs for band in self.bands)

    @property
    def kinds(self) -> Array:
        return reduce(joint_kinds, (band.qr.kinds for band in self.bands))

    def in_type(self, dtype: DType) -> "BandedQR":
        """The same for fits in that type, which is no narrower than its own."""
        return BandedQR(tuple(Band(qr.in_type(dtype), exponent) for qr, exponent in self.bands))

    def expanded(self, workers: SupportsIndex | None, epsilon: float) -> PartialQR:
        """A partial QR for each series. `epsilon` is as in `merge`."""
        parts = [band.at_true_weight(band.qr.expanded()) for band in self.bands]
        return merge(parts, workers, None, epsilon)

    def reader(self, workers: SupportsIndex | None, epsilon: float) -> Callable[[Array], PartialQR]:
        """A function that gives the partial QRs of the series at some places in C order."""
        readers = [(band, band.qr.reader()) for band in self.bands]
        return lambda places: merge(
            [band.at_true_weight(read(places)) for band, read in readers], workers, None, epsilon
        )

    def plain(self, workers: SupportsIndex | None) -> Projection:
        """The projection as it would be had every positive weight been 1."""
        parts = (band.qr.plain for band in self.bands)
        return reduce(lambda first, second: combined(first, second, workers), parts)

    def weighted(self, workers: SupportsIndex | None, epsilon: float) -> tuple[Projection, Array]:
        """n + 1 rows with the fits of the series that share every triangle, and their weights."""
        sharing = (self.kinds == SHARING).reshape(self.batch)
        parts = [band.weighted_rows() for band in reversed(self.bands)]
        # As in `settled`, gradual weights leave true remainders as small as the entries' rounding.
        coarse = bool(epsilon) or (self.dtype.char in "fF" and not self._are_gradual())
        return merged_with_pivots(parts, sharing, self.dtype, coarse, workers)

    def _are_gradual(self) -> bool:
        """Whether three bands in a row have no band's width between them."""
        ends = np.array([np.log2([qr.lightest, qr.heaviest]) + shift for qr, shift in self.bands])
        near = ends[1:, 0] - ends[:-1, 1] < _BAND_BITS
        return bool((near[1:] & near[:-1]).any())


def bands_of(qr: SharedQR | BandedQR) -> list[Band]:
    if isinstance(qr, BandedQR):
        return list(qr.bands)
    return [Band(qr)] if qr.nobs else []


def of_bands(bands: Sequence[Band]) -> SharedQR | BandedQR:
    """The state that holds those bands, of which there must be some."""
    if len(bands) == 1 and not bands[0].exponent:
        return bands[0].qr
    heights = [np.log2(qr.heaviest) + exponent for qr, exponent in bands]
    return BandedQR(tuple(bands[place] for place in np.argsort(heights, kind="stable")))


def find_band(bands: Sequence[Band], lightest: float, heaviest: float, exponent: int) -> int | None:
    """The place of the first band that takes rows of such weights."""
    places = (i for i, band in enumerate(bands) if band.takes(lightest, heaviest, exponent))
    return next(places, None)


def split_weights(weights: Array) -> Iterator[tuple[slice, Array, int]]:
    """Each band's stretch of rows, its weights there with 0 for other rows, and its exponent."""
    used = np.flatnonzero(weights)
    numbers = (np.frexp(weights[used])[1] - 2) // _BAND_BITS  # so that a weight of 1 tops a band
    for number in np.unique(numbers):
        rows, exponent = used[numbers == number], int(number) * _BAND_BITS
        exponent = max(exponent, -LARGEST_EXPONENT) if abs(exponent) > _PLAIN_EXPONENT else 0
        own = np.zeros(rows[-1] + 1 - rows[0])
        own[rows - rows[0]] = np.ldexp(weights[rows], -exponent)
        yield slice(rows[0], rows[-1] + 1), own, exponent


def merged_bands(
    parts: Sequence[SharedQR | BandedQR], workers: SupportsIndex | None, epsilon: float
) -> SharedQR | BandedQR:
    """One for the rows of them all. `epsilon` is as in `merge`."""
    bands: list[Band] = []
    for qr, exponent in (band for part in parts for band in bands_of(part)):
        if (place := find_band(bands, qr.lightest, qr.heaviest, exponent)) is None:
            bands.append(Band(qr, exponent))
        else:
            bands[place] = Band(merged(bands[place].qr, qr, workers, epsilon), exponent)
    return of_bands(bands) if bands else parts[0]
