"""The state of an Accumulator: partial QRs merged in a tree, and their stored form.

Each merge rounds the whole triangle. Merged one after another, 100,000 pieces would leave more
rounding than the rank tolerance, so a triangle that has taken its fill moves up a tier.
"""

from typing import Any, NamedTuple

import numpy as np

from .._inputs.arrays import Array
from .partial_qr import PartialQR, merge

_MOST_PIECES = 64  # their rounding stays far below the tolerance, and three tiers take 250,000
_TYPES = tuple(map(np.dtype, ("float32", "float64", "complex64", "complex128")))
_EPSILONS = (0.0, float(np.finfo(np.float32).eps))
_ARRAYS = ("rows", "weights", "nobs")


class Tier(NamedTuple):
    qr: PartialQR
    pieces: int


class Tiers(NamedTuple):
    """The partial QRs of an Accumulator, at most one at each height of the tree."""

    held: dict[int, Tier]  # by height; never changed, so that accumulators may share it
    epsilon: float = 0.0  # of the coarsest arithmetic behind them, if that is not their type's

    def joined(self, height: int, tier: Tier, workers: int | None, spare: bool = False) -> "Tiers":
        """These tiers and one more, whose arrays may be overwritten if it is `spare`."""
        held = dict(self.held)
        while height in held or tier.pieces >= _MOST_PIECES:
            if height in held:
                other, out = held.pop(height), tier.qr if spare else None
                qr = merge([other.qr, tier.qr], workers, out, self.epsilon)
                tier = Tier(qr, other.pieces + tier.pieces)
            if tier.pieces >= _MOST_PIECES:
                height, tier = height + 1, Tier(tier.qr, 1)
        return Tiers({**held, height: tier}, self.epsilon)

    def partial_qrs(self) -> list[PartialQR]:
        """Those of the tiers in use, from the lowest."""
        return [self.held[height].qr for height in sorted(self.held)]

    def total(self, workers: int | None) -> PartialQR:
        """The partial QR of all the rows so far."""
        parts = self.partial_qrs()
        return parts[0] if len(parts) == 1 else merge(parts, workers, None, self.epsilon)


def to_state(tiers: Tiers) -> dict[str, Any]:
    """The stored form. Its arrays have an axis for the tiers in use, where `pieces` is not 0."""
    held = tiers.held
    pieces = [held[h].pieces if h in held else 0 for h in range(max(held, default=-1) + 1)]
    arrays = {
        name: np.stack([getattr(qr, name) for qr in tiers.partial_qrs()])
        for name in (_ARRAYS if held else ())
    }
    if any(qr.unweighted is not None for qr in tiers.partial_qrs()):
        arrays["unweighted"] = np.stack([qr.unweighted_rows for qr in tiers.partial_qrs()])
    return {"pieces": pieces, "epsilon": tiers.epsilon, **arrays}


def require(sound: object, fault: str) -> None:
    if not sound:
        raise ValueError(f"this pickled Accumulator is damaged: {fault}")


def _read_arrays(state: dict[str, Any], names: tuple[str, ...] = _ARRAYS) -> list[Array]:
    for name in names:
        require(isinstance(state.get(name), np.ndarray), f"{name!r} is missing or is not an array")
    # They may be memory maps, as from joblib, or come from a machine of the other byte order.
    return [np.asarray(state[name], state[name].dtype.newbyteorder("=")) for name in names]


def from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Convert a state of format 1, which held one partial QR or nothing but its version."""
    if len(state) == 1:
        return to_state(Tiers({}))
    arrays = {name: array[None] for name, array in zip(_ARRAYS, _read_arrays(state), strict=True)}
    return {"pieces": [1], "epsilon": 0.0, **arrays}


def from_state(state: dict[str, Any]) -> Tiers:
    """Read the stored form. The kernels trust shapes and types, so all are checked here."""
    pieces: Any = state.get("pieces")
    epsilon: Any = state.get("epsilon")
    require(
        type(pieces) is list and all(type(p) is int and 0 <= p < _MOST_PIECES for p in pieces),
        "'pieces' is missing or is not a list of counts",
    )
    require(type(epsilon) is float and epsilon in _EPSILONS, "'epsilon' is missing or wrong")
    heights = [height for height, count in enumerate(pieces) if count]
    if not heights and not any(name in state for name in _ARRAYS):
        return Tiers({})
    rows, weights, nobs = _read_arrays(state)
    require(
        rows.dtype in _TYPES and weights.dtype == np.float64 and nobs.dtype == np.int64,
        f"its rows, weights and counts have types {rows.dtype}, {weights.dtype} and {nobs.dtype}",
    )
    require(
        rows.ndim >= 3
        and len(rows) == len(heights) > 0
        and rows.shape[-1] == rows.shape[-2] > 0
        and (weights.shape, nobs.shape) == (rows.shape[:-1], rows.shape[:-2]),
        f"its rows, weights and counts have shapes {rows.shape}, {weights.shape} and {nobs.shape}",
    )
    require((nobs >= 0).all(), "it has negative counts")
    require((np.isfinite(weights) & (weights > 0)).all(), "its weights are not all positive")
    parts = [PartialQR(rows[i], weights[i], nobs[i, ...]) for i in range(len(heights))]
    if "unweighted" in state:
        (plain,) = _read_arrays(state, ("unweighted",))
        require(
            plain.dtype in _TYPES
            and (plain.dtype.kind, plain.shape) == (rows.dtype.kind, rows.shape)
            and plain.itemsize <= rows.itemsize,
            f"its unweighted rows have type {plain.dtype} and shape {plain.shape}",
        )
        parts = [qr._replace(unweighted=plain[i]) for i, qr in enumerate(parts)]
    held = {h: Tier(qr, pieces[h]) for h, qr in zip(heights, parts, strict=True)}
    return Tiers(held, epsilon)
