from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Input: TypeAlias = _Array | tuple[_Array, NDArray[np.bool_]]

class Report(TypedDict):
    singular: bool
    omitted: bool
    negative_weight: bool
    digits_lost: int

def run(
    operation: Literal[
        "solve",
        "lstsq",
        "fit",
        "summarise",
        "factor",
        "apply_q",
        "reflect",
        "reflector",
        "triangular",
    ],
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    n: int,
    k: int,
    workers: int | None,
    *,
    a: _Input,
    b: _Input | None = ...,
    vector: bool = ...,
    weights: _Input | None = ...,
    counts: _Array | None = ...,
    x: _Array | None = ...,
    rss: _Array | None = ...,
    rank: _Array | None = ...,
    nobs: _Array | None = ...,
    errors: _Array | None = ...,
    covariance: _Array | None = ...,
    summary_weights: _Array | None = ...,
    packed: _Array | None = ...,
    tau: _Array | None = ...,
    order: _Array | None = ...,
    q: _Array | None = ...,
    r: _Array | None = ...,
    rcond: float = ...,
    ridge: _Array | None = ...,
    omit: bool = ...,
    stiff: bool = ...,
    basic: bool = ...,
    upper: bool = ...,
    lower: bool = ...,
    adjoint: bool = ...,
    pivoting: bool = ...,
    positive: bool = ...,
    center: float | None = ...,
    groups: tuple[_Array, _Array, _Array] | None = ...,
    row_index: _Array | None = ...,
    window: int = ...,
    min_rows: int = ...,
    warm_up: int = ...,
    epsilon: float = ...,
    entries: _Array | None = ...,
    unscaled_errors: bool = ...,
    unscaled_covariance: bool = ...,
) -> Report: ...
