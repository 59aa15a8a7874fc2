"""The keywords of the labelled fits, as a type checker sees them."""

from collections.abc import Mapping, Sequence
from typing import Any, SupportsFloat, TypeAlias, TypedDict

import xarray as xr
from numpy.typing import ArrayLike

from .._dask.keywords import Curve, Iterative, Linear, Robust
from .._fits.convergence import ProgressOption

ForEachSystem: TypeAlias = SupportsFloat | xr.DataArray
ForEachColumn: TypeAlias = ArrayLike | Sequence[ForEachSystem] | Mapping[Any, ForEachSystem]


class _Weighted(TypedDict, total=False):
    weights: ArrayLike | None


class FitOptions(Linear, _Weighted, total=False):
    ridge: ForEachColumn


class RobustOptions(Robust, _Weighted, total=False):
    scale: ForEachSystem | None
    ridge: ForEachColumn
    progress: ProgressOption


class BoundedOptions(Iterative, _Weighted, total=False):
    total: ForEachSystem | None
    ridge: ForEachColumn
    progress: ProgressOption


class CurveOptions(Curve, _Weighted, total=False):
    scale: ForEachSystem | None
    progress: ProgressOption
