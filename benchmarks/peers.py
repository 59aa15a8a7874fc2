"""Other libraries' ways to do the same jobs. Each imports its library when first called."""

from functools import partial
from typing import Any

import numpy as np

from . import checks
from .row import Array, Contender, Data


def _columns(a: Array, b: Array) -> Data:
    return a, b[..., None]


def _rank_tolerance(a: Array) -> float:
    # SciPy's default of one eps takes rounding noise for rank.
    return float(max(a.shape[-2:]) * np.finfo(a.dtype).eps)


def _torch(name: str, *arrays: Array, **keywords: Any) -> Any:
    import torch

    function = torch.geqrf if name == "geqrf" else getattr(torch.linalg, name)
    return function(*map(torch.from_numpy, arrays), **keywords)


def _normal_equations(a: Array, b: Array) -> Array:
    return np.linalg.solve(a.mT @ a, a.mT @ b)


def _weighted_normal_equations(a: Array, y: Array, weights: Array) -> Array:
    m, n = a.shape
    gram = weights @ (a[:, :, None] * a[:, None, :]).reshape(m, n * n)
    return np.linalg.solve(gram.reshape(-1, n, n), ((weights * y) @ a)[..., None])[..., 0]


def _scipy_batched(a: Array, b: Array) -> Any:
    import scipy.linalg

    if tuple(map(int, scipy.__version__.split(".")[:2])) < (1, 18):
        raise ImportError("SciPy before 1.18 loops over a batch in Python")
    return scipy.linalg.lstsq(a, b, cond=_rank_tolerance(a))[0]


def _scipy_gelsy(a: Array, b: Array) -> Any:
    from scipy.linalg import lstsq

    if a.ndim > 2:
        return [_scipy_gelsy(*system)[0] for system in zip(a, b, strict=True)]
    return lstsq(a, b, cond=_rank_tolerance(a), lapack_driver="gelsy", check_finite=False)


def _scipy_gels(a: Array, b: Array) -> Any:
    from scipy.linalg.lapack import dgels, dgels_lwork

    m, n = a.shape
    return dgels(a, b, lwork=int(dgels_lwork(m, n, 1)[0]))[1][:n]


def _scipy_geqrt(a: Array) -> Any:
    from scipy.linalg.lapack import dgeqrt

    return dgeqrt(64, a)[0]


def xarray_polyfit(x: Array, y: Array, *, deg: int) -> Any:
    import xarray

    fit = xarray.DataArray(y, dims=("pixel", "x"), coords={"x": x}).polyfit("x", deg, skipna=True)
    return fit.polyfit_coefficients.transpose("pixel", "degree").values[:, ::-1]


def statsmodels_rolling(a: Array, y: Array, *, window: int) -> Any:
    from statsmodels.regression.rolling import RollingOLS

    return RollingOLS(y, a, window=window).fit(params_only=True).params


NUMPY_SOLVE = Contender("NumPy `solve`", np.linalg.solve)
NUMPY_BATCH_SOLVE = Contender("NumPy `solve`", np.linalg.solve, _columns)
NUMPY_LSTSQ = Contender("NumPy `lstsq`", np.linalg.lstsq)
NUMPY_INV = Contender("NumPy `inv`", np.linalg.inv)
NUMPY_QR = Contender("NumPy `qr`", np.linalg.qr)
NUMPY_PINV = Contender("`pinv(a) @ b`", lambda a, b: np.linalg.pinv(a) @ b)
# Squaring the condition loses the small residual that a square system's own check asks for.
NORMAL_EQUATIONS = Contender("normal equations", _normal_equations, _columns, checks.least_squares)
WEIGHTED_NORMAL_EQUATIONS = Contender("normal equations", _weighted_normal_equations)

TORCH_SOLVE = Contender("PyTorch `solve`", partial(_torch, "solve"), _columns)
TORCH_GELS = Contender("PyTorch `gels`", partial(_torch, "lstsq", driver="gels"), _columns)
TORCH_GELSY = Contender("PyTorch `gelsy`", partial(_torch, "lstsq", driver="gelsy"), _columns)
TORCH_INV = Contender("PyTorch `inv`", partial(_torch, "inv"))
TORCH_QR = Contender("PyTorch `qr`", partial(_torch, "qr"))
TORCH_GEQRF = Contender("PyTorch `geqrf`", lambda a: _torch("geqrf", a)[0])

SCIPY_BATCHED = Contender("SciPy 1.18+ `lstsq`", _scipy_batched, _columns, one_in=10)
SCIPY_GELSY = Contender("SciPy `gelsy`", _scipy_gelsy)
SCIPY_GELS = Contender("SciPy `dgels`", _scipy_gels, _columns)
SCIPY_GEQRT = Contender("SciPy `dgeqrt`", _scipy_geqrt)
