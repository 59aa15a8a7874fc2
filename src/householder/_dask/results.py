"""The lazy results. They are a `Fit` and an `LstsqResult`, in which a checker sees Dask arrays."""

from typing import TYPE_CHECKING, Any, NamedTuple

from .._fits.result import Fit
from .._linalg.solve import LstsqResult

if TYPE_CHECKING:
    # The fields are `Any`, so that a LazyFit still passes for a Fit.
    class LazyFit(Fit):
        coef: Any
        rss: Any
        rank: Any
        nobs: Any
        stderr: Any
        cov: Any
        residuals: Any
        leverage: Any
        r2: Any
        converged: Any
        iterations: Any
        scale: Any
        robust_weights: Any
        dof: Any
        tvalues: Any
        pvalues: Any
        conf_int: Any
        predict: Any

    class LazyLstsqResult(NamedTuple):
        x: Any
        residuals: Any
        rank: Any
        s: None

        @property
        def rss(self) -> Any: ...

else:
    LazyFit, LazyLstsqResult = Fit, LstsqResult
