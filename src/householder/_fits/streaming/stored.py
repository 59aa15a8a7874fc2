"""The stored form of an Accumulator's tiers, and the migrations from its earlier formats.

`pieces` has a count for each height, which is 0 for a tier not in use. `shared` has a dict for each
height whose series share a triangle, or a list of exponents and such dicts if they share bands. The
other tiers lie along the first axis of `rows`, `weights`, `nobs` and `unweighted`. Weighted ones
add `spans`, and `bands` if those are wide. The kernels trust shapes and types, so all are checked.
"""

import math
from typing import Any

import numpy as np

from ..._inputs.arrays import Array
from ..partial_qr import PartialQR
from ..weight_bands import known_span
from .banded import LARGEST_EXPONENT, Band, BandedQR, of_bands
from .pieces import Reduced
from .projection import Projection
from .shared_qr import APART, SHARING, SharedQR, are_mild
from .tiers import MOST_PIECES, Tier, Tiers

_TYPES = tuple(map(np.dtype, ("float32", "float64", "complex64", "complex128")))
_EPSILONS = (0.0, float(np.finfo(np.float32).eps))
_ARRAYS = ("rows", "weights", "nobs")


def to_state(tiers: Tiers) -> dict[str, Any]:
    held = tiers.held
    pieces = [held[h].pieces if h in held else 0 for h in range(max(held, default=-1) + 1)]
    shared = {h: _tier_state(qr) for h, (qr, _) in held.items() if not isinstance(qr, PartialQR)}
    others = [qr for qr in tiers.partial_qrs() if isinstance(qr, PartialQR)]
    state = {"pieces": pieces, "epsilon": tiers.epsilon, "shared": shared, **_stacked(others)}
    if any(qr.span is not None for qr in others):
        state["spans"] = np.stack([known_span(qr) for qr in others])
    if any(qr.bands for qr in others):
        state["bands"] = [
            {band: _stacked([part]) for band, part in (qr.bands or {}).items()} for qr in others
        ]
    return state


def _stacked(parts: list[PartialQR]) -> dict[str, Array]:
    arrays = {name: np.stack([getattr(qr, name) for qr in parts]) for name in _ARRAYS if parts}
    if any(qr.unweighted is not None for qr in parts):
        arrays["unweighted"] = np.stack([qr.unweighted_rows for qr in parts])
    return arrays


def _tier_state(qr: SharedQR | BandedQR) -> Any:
    if isinstance(qr, SharedQR):
        return _shared_state(qr)
    return [(band.exponent, _shared_state(band.qr)) for band in qr.bands]


def _shared_state(qr: SharedQR) -> dict[str, Any]:
    """Plain containers, so that a pickle names no private class."""
    return {
        "weighted": qr.weighted._asdict(),
        "unweighted": qr.unweighted and qr.unweighted._asdict(),
        "nobs": qr.nobs,
        "lightest": qr.lightest,
        "heaviest": qr.heaviest,
        "kinds": qr.kinds,
        "apart": qr.apart and _stacked([qr.apart]),
    }


def from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Convert to format 2 a state that held one partial QR, or nothing but its version."""
    if len(state) == 1:
        return {"pieces": [], "epsilon": 0.0}
    arrays = {name: array[None] for name, array in zip(_ARRAYS, _read_arrays(state), strict=True)}
    return {"pieces": [1], "epsilon": 0.0, **arrays}


def from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Convert to format 3 a state in which every series had a triangle of its own."""
    return {**state, "shared": {}}


def require(sound: object, fault: str) -> None:
    if not sound:
        raise ValueError(f"this pickled Accumulator is damaged: {fault}")


def from_state(state: dict[str, Any]) -> Tiers:
    pieces: Any = state.get("pieces")
    epsilon: Any = state.get("epsilon")
    shared: Any = state.get("shared")
    require(
        type(pieces) is list and all(type(p) is int and 0 <= p < MOST_PIECES for p in pieces),
        "'pieces' is missing or is not a list of counts",
    )
    require(type(epsilon) is float and epsilon in _EPSILONS, "'epsilon' is missing or wrong")
    heights = [height for height, count in enumerate(pieces) if count]
    require(
        type(shared) is dict and all(type(h) is int and h in heights for h in shared),
        "'shared' is missing or does not match 'pieces'",
    )
    parts: dict[int, Reduced] = {height: _read_tier(each) for height, each in shared.items()}
    others = [height for height in heights if height not in shared]
    if others or any(name in state for name in _ARRAYS):
        parts.update(
            zip(others, _with_bands(state, _read_stacked(state, len(others))), strict=True)
        )
    require(
        len({(qr.batch, qr.n, qr.dtype) for qr in parts.values()}) <= 1,
        "its tiers differ in shape or type",
    )
    return Tiers({height: Tier(parts[height], pieces[height]) for height in heights}, epsilon)


def _with_bands(state: dict[str, Any], parts: list[PartialQR]) -> list[PartialQR]:
    if "spans" not in state:
        return parts
    (spans,) = _read_arrays(state, ("spans",))
    require(
        spans.dtype == np.float64
        and spans.shape == (len(parts), *parts[0].batch, 2)
        and ((abs(spans) < 2**11) | (spans == (np.inf, -np.inf))).all(),
        "the range of its weights is wrong",
    )
    stored = state.get("bands", [{}] * len(parts))
    require(
        type(stored) is list
        and len(stored) == len(parts)
        and all(type(each) is dict and all(type(band) is int for band in each) for each in stored),
        "'bands' does not match 'pieces'",
    )
    whole = []
    for qr, span, each in zip(parts, spans, stored, strict=True):
        bands = {band: _read_stacked(arrays, 1)[0] for band, arrays in each.items()}
        kinds = {(part.rows.shape, part.rows.dtype) for part in (qr, *bands.values())}
        require(len(kinds) == 1, "its bands differ in shape or type")
        whole.append(qr._replace(span=span, bands=bands or None))
    return whole


def _read_arrays(state: Any, names: tuple[str, ...] = _ARRAYS) -> list[Array]:
    for name in names:
        found = state.get(name) if isinstance(state, dict) else None
        require(isinstance(found, np.ndarray), f"{name!r} is missing or is not an array")
    # They may be memory maps, as from joblib, or come from a machine of the other byte order.
    return [np.asarray(state[name], state[name].dtype.newbyteorder("=")) for name in names]


def _read_stacked(state: Any, count: int) -> list[PartialQR]:
    rows, weights, nobs = _read_arrays(state)
    require(
        rows.dtype in _TYPES and weights.dtype == np.float64 and nobs.dtype == np.int64,
        f"its rows, weights and counts have types {rows.dtype}, {weights.dtype} and {nobs.dtype}",
    )
    require(
        rows.ndim >= 3
        and len(rows) == count > 0
        and rows.shape[-1] == rows.shape[-2] > 0
        and (weights.shape, nobs.shape) == (rows.shape[:-1], rows.shape[:-2]),
        f"its rows, weights and counts have shapes {rows.shape}, {weights.shape} and {nobs.shape}",
    )
    require((nobs >= 0).all(), "it has negative counts")
    require((np.isfinite(weights) & (weights > 0)).all(), "its weights are not all positive")
    parts = [PartialQR(rows[i], weights[i], nobs[i, ...]) for i in range(count)]
    if "unweighted" not in state:
        return parts
    (plain,) = _read_arrays(state, ("unweighted",))
    require(
        plain.dtype in _TYPES
        and (plain.dtype.kind, plain.shape) == (rows.dtype.kind, rows.shape)
        and plain.itemsize <= rows.itemsize,
        f"its unweighted rows have type {plain.dtype} and shape {plain.shape}",
    )
    return [qr._replace(unweighted=plain[i]) for i, qr in enumerate(parts)]


def _read_projection(state: Any) -> Projection:
    triangle, vectors = _read_arrays(state, Projection._fields)
    require(
        triangle.dtype in _TYPES and vectors.dtype == triangle.dtype,
        f"its triangle and vectors have types {triangle.dtype} and {vectors.dtype}",
    )
    require(
        triangle.ndim == 2
        and triangle.size > 0
        and len(triangle) <= triangle.shape[1] + 1
        and vectors.shape[-1:] == (len(triangle),)
        and vectors.size > len(triangle),
        f"its triangle and vectors have shapes {triangle.shape} and {vectors.shape}",
    )
    require(
        np.isfinite(triangle).all() and not (np.tril(triangle, -1).any() or triangle[-1].any()),
        "its shared triangle is not finite, or is no triangle",
    )
    return Projection(triangle, vectors)


def _read_tier(state: Any) -> SharedQR | BandedQR:
    if type(state) is not list:
        return _read_shared(state)
    require(
        state and all(type(pair) is tuple and len(pair) == 2 for pair in state),
        "a tier's shared bands are not pairs of an exponent and a triangle",
    )
    bands = [Band(_read_shared(each), exponent) for exponent, each in state]
    require(
        all(type(e) is int and abs(e) <= LARGEST_EXPONENT and e % 2 == 0 for _, e in bands)
        and all(qr.nobs and (qr.unweighted is not None or not e) for qr, e in bands),
        "a shared band has no rows, or the wrong exponent",
    )
    require(
        len({(qr.batch, qr.n, qr.dtype) for qr, _ in bands}) == 1,
        "its bands differ in shape or type",
    )
    return of_bands(bands)


def _read_shared(state: Any) -> SharedQR:
    require(
        type(state) is dict and state.keys() == set(SharedQR._fields),
        "a shared tier has the wrong entries",
    )
    weighted, unweighted = _read_projection(state["weighted"]), None
    if state["unweighted"] is not None:
        unweighted = _read_projection(state["unweighted"])
        require(
            weighted.triangle.dtype == np.promote_types(unweighted.triangle.dtype, np.float64)
            and [part.shape for part in weighted] == [part.shape for part in unweighted],
            "its weighted and unweighted vectors do not match",
        )
    (kinds,) = _read_arrays(state, ("kinds",))
    require(
        kinds.dtype == np.int8
        and kinds.shape == (weighted.vectors[..., 0].size,)
        and ((kinds >= SHARING) & (kinds <= APART)).all(),
        "'kinds' does not give each series a kind",
    )
    apart = None if state["apart"] is None else _read_stacked(state["apart"], 1)[0]
    numbers = state["nobs"], state["lightest"], state["heaviest"]
    qr = SharedQR(weighted, unweighted, *numbers, kinds, apart)
    require(_has_sound_numbers(qr), "its count of rows or the range of its weights is wrong")
    require(_has_sound_apart(qr), "the triangles of its series with gaps do not match 'kinds'")
    return qr


def _has_sound_numbers(qr: SharedQR) -> bool:
    if (type(qr.nobs), type(qr.lightest), type(qr.heaviest)) != (int, float, float):
        return False
    if len(qr.weighted.triangle) == 1:
        return (qr.nobs, qr.lightest, qr.heaviest) == (0, math.inf, 0) and not qr.kinds.any()
    return (
        0 < qr.nobs < 2**63
        and qr.lightest <= qr.heaviest
        and are_mild(qr.lightest, qr.heaviest, qr.weighted.triangle.dtype)
        and (qr.unweighted is not None or qr.lightest == qr.heaviest == 1)
    )


def _has_sound_apart(qr: SharedQR) -> bool:
    apart, count = qr.apart, int(np.count_nonzero(qr.kinds == APART))
    if apart is None:
        return not count
    return (
        (apart.batch, apart.n, apart.dtype) == ((count,), qr.n, qr.dtype)
        and apart.rows.dtype == qr.weighted.triangle.dtype
        and (apart.unweighted is None) == (qr.unweighted is None)
    )
