"""The keywords that the lazy calls pass on to their namesakes, as a type checker sees them."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, SupportsFloat, SupportsIndex, TypedDict

from numpy.typing import ArrayLike

from .._curves.fit import CurveLoss, Evaluate
from .._fits.losses import LossName
from .._fits.model import AnyErrors, Errors
from .._fits.rows import NanPolicy
from .._fits.undetermined import Undetermined
from .._inputs.spans import SpanLike
from .._inputs.time_axis import Unit
from .._inputs.times import Time
from .._linalg.singular import OnSingular


class NnlsOptions(TypedDict, total=False):
    vector: bool | None
    workers: SupportsIndex | None


class LstsqOptions(NnlsOptions, total=False):
    refine: bool


class SolveOptions(LstsqOptions, total=False):
    on_singular: OnSingular


# These five hold no arrays and no axis, so they serve `householder.xarray` too.
class Common(TypedDict, total=False):
    nan_policy: NanPolicy
    min_rows: SupportsIndex | None
    residuals: bool
    leverage: bool
    r2: bool
    workers: SupportsIndex | None


class Linear(Common, total=False):
    undetermined: Undetermined
    rcond: SupportsFloat | None
    stderr: AnyErrors
    cov: AnyErrors
    lags: SupportsIndex | None
    refine: bool


class Iterative(Common, total=False):
    max_iter: SupportsIndex | None


class Robust(Iterative, total=False):
    undetermined: Undetermined
    loss: LossName
    tuning: SupportsFloat | None
    tol: SupportsFloat | None
    rcond: SupportsFloat | None
    stderr: bool
    cov: bool


class Curve(Iterative, total=False):
    jac: Callable[..., Any] | None
    bounds: Any
    undetermined: Undetermined
    loss: CurveLoss | None
    evaluate: Evaluate | None
    tuning: SupportsFloat | None
    tol: SupportsFloat | None
    rcond: SupportsFloat | None
    stderr: AnyErrors
    cov: AnyErrors
    lags: SupportsIndex | None


class _Rows(TypedDict, total=False):
    weights: ArrayLike | None
    axis: SupportsIndex


class FitOptions(Linear, _Rows, total=False):
    ridge: ArrayLike


class PolyOptions(FitOptions, total=False):
    center: SupportsFloat | Time
    unit: Unit | None


class RollingOptions(Common, _Rows, total=False):
    by: ArrayLike | Sequence[Time] | None
    groups: ArrayLike | None
    halflife: SupportsFloat | SpanLike | None
    ridge: ArrayLike
    undetermined: Undetermined
    rcond: SupportsFloat | None
    stderr: Errors
    cov: Errors


class RobustOptions(Robust, _Rows, total=False):
    scale: ArrayLike | None
    ridge: ArrayLike
    progress: Literal[False]


class BoundedOptions(Iterative, _Rows, total=False):
    total: ArrayLike | None
    ridge: ArrayLike
    progress: Literal[False]


class CurveOptions(Curve, total=False):
    weights: ArrayLike | None
    axis: SupportsIndex | tuple[SupportsIndex, ...]
    scale: ArrayLike | None
    progress: Literal[False]
