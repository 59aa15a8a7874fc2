from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

from ..._fits.losses import Loss
from ..._fits.result import Fit

_Array: TypeAlias = NDArray[Any]
_Input: TypeAlias = _Array | tuple[_Array, NDArray[np.bool_]]

class Report(TypedDict):
    singular: bool
    omitted: bool
    negative_weight: bool
    infeasible: bool
    unconverged: bool
    digits_lost: int

def solve(
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    n: int,
    k: int,
    workers: int | None,
    *,
    a: _Input,
    b: _Input,
    vector: bool,
    x: _Array,
    rank: _Array | None = ...,
    basic: bool = ...,
) -> Report: ...
def least_squares(
    rule: Literal["fit", "lstsq"],
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    n: int,
    k: int,
    workers: int | None,
    *,
    a: _Input,
    b: _Input,
    x: _Array,
    weights: _Input | None = ...,
    ridge: _Array | None = ...,
    row_index: _Array | None = ...,
    counts: _Array | None = ...,
    entries: _Array | None = ...,
    rss: _Array | None = ...,
    rank: _Array | None = ...,
    nobs: _Array | None = ...,
    errors: _Array | None = ...,
    covariance: _Array | None = ...,
    center: float | None = ...,
    groups: tuple[_Array, _Array, _Array, int] | None = ...,
    firsts: _Array | None = ...,
    segments: tuple[_Array, _Array, _Array, int] | None = ...,
    window: int = ...,
    warm_up: int = ...,
    min_rows: int = ...,
    rcond: float = ...,
    epsilon: float = ...,
    vector: bool = ...,
    omit: bool = ...,
    stiff: bool = ...,
    upper: bool = ...,
    unscaled_errors: bool = ...,
    unscaled_covariance: bool = ...,
) -> Report: ...
def robust(
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    n: int,
    workers: int | None,
    *,
    a: _Input,
    b: _Input,
    weights: _Input | None,
    ridge: _Array | None,
    rcond: float,
    loss: Loss,
    span: tuple[int, int],
    max_iter: int,
    tol: float,
    fit: Fit,
    factors: _Array | None,
    covariance: _Array | None,
) -> Report: ...
def default_solves(n: int) -> int: ...
def bounded(
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    n: int,
    workers: int | None,
    *,
    a: _Input,
    b: _Input,
    x: _Array,
    weights: _Input | None = ...,
    omit: bool = ...,
    ridge: _Array | None = ...,
    min_rows: int = ...,
    lower: _Array | None = ...,
    upper: _Array | None = ...,
    total: _Array | None = ...,
    span: tuple[int, int] | None = ...,
    max_iter: int = ...,
    rss: _Array | None = ...,
    rnorm: _Array | None = ...,
    rank: _Array | None = ...,
    nobs: _Array | None = ...,
    converged: _Array | None = ...,
    iterations: _Array | None = ...,
) -> Report: ...
def summarise(
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    n: int,
    k: int,
    workers: int | None,
    *,
    a: _Input,
    b: _Input,
    vector: bool,
    triangles: tuple[_Array, ...],
    weights: _Input | None = ...,
    omit: bool = ...,
    stiff: bool = ...,
    epsilon: float = ...,
) -> Report: ...
def factor(
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    n: int,
    workers: int | None,
    *,
    a: _Array,
    packed: _Array | None = ...,
    tau: _Array | None = ...,
    q: _Array | None = ...,
    r: _Array | None = ...,
    order: _Array | None = ...,
    positive: bool = ...,
    row_blocks: bool = ...,
    start: _Array | None = ...,
) -> Report: ...
def apply(
    operation: Literal["apply_q", "reflect", "triangular", "solve"],
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    n: int,
    k: int,
    workers: int | None,
    *,
    a: _Input,
    b: _Input,
    vector: bool,
    x: _Array,
    tau: _Array | None = ...,
    order: _Array | None = ...,
    rank: _Array | None = ...,
    lower: bool = ...,
    unit_diagonal: bool = ...,
    adjoint: bool = ...,
    basic: bool = ...,
) -> Report: ...
def reflector(
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    workers: int | None,
    *,
    x: _Array,
    omega: _Array,
    beta: _Array,
) -> Report: ...
