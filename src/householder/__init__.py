"""Millions of linear systems and least-squares fits at once, by Householder reflections.

>>> import householder as hh
>>> hh.solve([[2, 1], [1, 3]], [4, 7])
array([1., 2.])
"""

from ._curves.evaluation import Evaluate
from ._curves.fit import CurveLoss, fit_curve
from ._factor import SlogdetResult
from ._fits.accumulator import Accumulator
from ._fits.bounded.fit import fit_bounded, nnls
from ._fits.convergence import ConvergenceWarning, ProgressOption
from ._fits.groups import fit_groups
from ._fits.linear import fit, fit_poly
from ._fits.losses import LossName
from ._fits.model import AnyErrors, Errors
from ._fits.result import Fit
from ._fits.robust import fit_robust
from ._fits.rolling.fit import fit_rolling
from ._fits.rows import NanPolicy
from ._fits.undetermined import Undetermined
from ._inputs.entries import Array
from ._inputs.spans import SpanLike
from ._inputs.time_axis import Unit
from ._inputs.times import Duration, Time
from ._linalg.factor import Factorization, factor
from ._linalg.inverse import inv, pinv
from ._linalg.qr import qr
from ._linalg.reflect import Reflector, reflect, reflector
from ._linalg.singular import OnSingular, SingularMatrixError
from ._linalg.solve import LstsqResult, lstsq, solve, solve_triangular
from ._qr import PivotedQRResult, PivotedRResult, QRResult
from ._runtime.config import config, get_include
from ._runtime.pickling import publish as _publish
from ._version import __version__

__all__ = [
    "Accumulator",
    "AnyErrors",
    "Array",
    "ConvergenceWarning",
    "CurveLoss",
    "Duration",
    "Errors",
    "Evaluate",
    "Factorization",
    "Fit",
    "LossName",
    "LstsqResult",
    "NanPolicy",
    "OnSingular",
    "PivotedQRResult",
    "PivotedRResult",
    "ProgressOption",
    "QRResult",
    "Reflector",
    "SingularMatrixError",
    "SlogdetResult",
    "SpanLike",
    "Time",
    "Undetermined",
    "Unit",
    "__version__",
    "config",
    "factor",
    "fit",
    "fit_bounded",
    "fit_curve",
    "fit_groups",
    "fit_poly",
    "fit_robust",
    "fit_rolling",
    "get_include",
    "inv",
    "lstsq",
    "nnls",
    "pinv",
    "qr",
    "reflect",
    "reflector",
    "solve",
    "solve_triangular",
]

for _class in (
    Accumulator,
    ConvergenceWarning,
    Factorization,
    Fit,
    LstsqResult,
    Reflector,
    SingularMatrixError,
):
    _publish(_class, __name__)
