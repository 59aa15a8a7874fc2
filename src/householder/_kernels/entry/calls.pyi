from typing import Any, Literal, Protocol, SupportsIndex, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

from .arguments import (
    Coefficients,
    FoldTarget,
    Groups,
    Iterating,
    Outputs,
    RankRule,
    Sandwich,
    Tables,
    Windows,
)

_Array: TypeAlias = NDArray[Any]
_Input: TypeAlias = _Array | tuple[_Array, NDArray[np.bool_]]

class _Rows(Protocol):
    @property
    def a(self) -> _Input: ...
    @property
    def b(self) -> _Input: ...
    @property
    def weights(self) -> _Input | None: ...
    @property
    def nan_policy(self) -> str: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    @property
    def batch(self) -> tuple[int, ...]: ...
    @property
    def m(self) -> int: ...
    @property
    def n(self) -> int: ...
    @property
    def columns(self) -> int | None: ...

class Report(TypedDict):
    singular: bool
    short_rank: bool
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
    workers: SupportsIndex | None,
    *,
    a: _Input,
    b: _Input,
    vector: bool,
    x: _Array,
    rank: _Array | None = ...,
    basic: bool = ...,
) -> Report: ...
def lstsq(
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    n: int,
    k: int,
    workers: SupportsIndex | None,
    *,
    a: _Array,
    b: _Array,
    vector: bool,
    rcond: float,
    x: _Array,
    rss: _Array | None = ...,
    rank: _Array | None = ...,
) -> Report: ...
def nnls(
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    n: int,
    workers: SupportsIndex | None,
    *,
    a: _Array,
    b: _Array,
    x: _Array,
    rnorm: _Array,
    converged: _Array | None = ...,
    iterations: _Array | None = ...,
) -> Report: ...
def factor(
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    n: int,
    workers: SupportsIndex | None,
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
    workers: SupportsIndex | None,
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
def fold_series(
    batch: tuple[int, ...],
    m: int,
    workers: SupportsIndex | None,
    *,
    y: _Input,
    row_index: _Array | None,
    targets: list[FoldTarget],
    faults: _Array,
) -> None: ...
def certify_rank(
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    n: int,
    workers: SupportsIndex | None,
    *,
    packed: _Array,
    tau: _Array,
    rank: _Array,
) -> None: ...
def reflector(
    dtype: np.dtype[Any],
    batch: tuple[int, ...],
    m: int,
    workers: SupportsIndex | None,
    *,
    x: _Array,
    omega: _Array,
    beta: _Array,
) -> Report: ...
def fit(
    rows: _Rows,
    rule: RankRule,
    out: Outputs,
    workers: SupportsIndex | None,
    ridge: _Array | None,
    center: float | None,
    groups: Groups | None,
) -> Report: ...
def fit_keeping_rows(
    rows: _Rows,
    rule: RankRule,
    out: Outputs,
    workers: SupportsIndex | None,
    residuals: _Array | None,
    leverage: _Array | None,
) -> Report | None: ...
def fit_rolling(
    rows: _Rows,
    rule: RankRule,
    out: Outputs,
    workers: SupportsIndex | None,
    ridge: _Array | None,
    windows: Windows,
) -> Report: ...
def partial_qr(
    rows: _Rows,
    rule: RankRule,
    out: tuple[_Array, _Array, _Array],
    workers: SupportsIndex | None,
    stiff: bool,
) -> Report: ...
def fit_partial_qr(
    rows: _Rows,
    rule: RankRule,
    out: Outputs,
    workers: SupportsIndex | None,
    counts: _Array,
    *,
    ridge: _Array | None = ...,
    stiff: bool = ...,
    triangular: bool = ...,
) -> Report: ...
def fit_robust(
    rows: _Rows,
    rule: RankRule,
    out: Outputs,
    workers: SupportsIndex | None,
    ridge: _Array | None,
    iterating: Iterating,
    loss: tuple[int, float, _Array | None],
    scale: _Array | None,
    robust_weights: _Array | None,
) -> Report: ...
def default_solves(n: int) -> int: ...
def fit_bounded(
    rows: _Rows,
    rule: RankRule,
    out: Outputs,
    workers: SupportsIndex | None,
    ridge: _Array | None,
    iterating: Iterating,
    constraints: tuple[_Array, _Array, _Array | None],
) -> Report: ...
def diagnose(
    rows: _Rows,
    fits: Coefficients,
    workers: SupportsIndex | None,
    center: float | None = ...,
    groups: Groups | None = ...,
    *,
    residuals: _Array | None = ...,
    leverage: _Array | None = ...,
    sandwich: Sandwich | None = ...,
    point_variances: _Array | None = ...,
    tables: Tables | None = ...,
    pending: _Array | None = ...,
) -> None: ...
def tabulate(
    rows: _Rows,
    fits: Coefficients,
    workers: SupportsIndex | None,
    center: float | None,
    tables: Tables,
    sandwich: Sandwich | None = ...,
) -> None: ...
def refine(
    rows: _Rows,
    out: Outputs,
    workers: SupportsIndex | None,
    ridge: _Array | None,
    center: float | None,
    epsilon: float,
) -> None: ...
def exact_residuals(
    rows: _Rows, x: _Array, residuals: _Array, workers: SupportsIndex | None
) -> None: ...
