"""The state of an Accumulator: reduced pieces, merged in a tree.

Each merge rounds the whole triangle. Merged one after another, 100,000 pieces would leave more
rounding than the rank tolerance, so a triangle that has taken its fill moves up a tier.
"""

from typing import NamedTuple, SupportsIndex

import numpy as np

from ..partial_qr import PartialQR
from ..rows import Rows
from .pieces import Reduced, extended, merge_reduced, reduced

MOST_PIECES = 64  # their rounding stays far below the tolerance, and three tiers take 250,000
# The roundings of like pieces lean one way. In single precision they would show in an intercept.
_MOST_PIECES_IN_SINGLE = 16


class Tier(NamedTuple):
    qr: Reduced
    pieces: int


class Tiers(NamedTuple):
    """The partial QRs of an Accumulator, at most one at each height of the tree."""

    held: dict[int, Tier]  # by height; never changed, so that accumulators may share it
    epsilon: float = 0.0  # of the coarsest arithmetic behind them, if that is not their type's

    def with_rows(self, rows: Rows, workers: SupportsIndex | None) -> "Tiers":
        """These tiers with one more piece, which must have their batch shape and type."""
        lowest = self.held.get(0)
        if lowest is not None and not isinstance(lowest.qr, PartialQR):
            qr = extended(lowest.qr, rows, workers, self.epsilon)
            if qr is not None:
                higher = {height: tier for height, tier in self.held.items() if height}
                return self._replace(held=higher).joined(0, Tier(qr, lowest.pieces + 1), workers)
        return self.joined(0, Tier(reduced(rows, workers, self.epsilon), 1), workers, spare=True)

    def joined(
        self, height: int, tier: Tier, workers: SupportsIndex | None, spare: bool = False
    ) -> "Tiers":
        """These tiers and one more, whose arrays may be overwritten if it is `spare`."""
        held = dict(self.held)
        most = _MOST_PIECES_IN_SINGLE if np.finfo(tier.qr.dtype).bits == 32 else MOST_PIECES
        while height in held or tier.pieces >= most:
            if height in held:
                other = held.pop(height)
                qr = merge_reduced([other.qr, tier.qr], workers, spare, self.epsilon)
                tier = Tier(qr, other.pieces + tier.pieces)
            if tier.pieces >= most:
                height, tier = height + 1, Tier(tier.qr, 1)
        return Tiers({**held, height: tier}, self.epsilon)

    def partial_qrs(self) -> list[Reduced]:
        """Those of the tiers in use, from the lowest."""
        return [self.held[height].qr for height in sorted(self.held)]

    def total(self, workers: SupportsIndex | None) -> Reduced:
        """The partial QR of all the rows so far."""
        parts = self.partial_qrs()
        return parts[0] if len(parts) == 1 else merge_reduced(parts, workers, False, self.epsilon)
