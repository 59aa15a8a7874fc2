"""NaN for the coefficients that a short rank leaves undetermined.

They are those whose unscaled errors are NaN. So the systems are fitted again for those errors once
all else is known, which serves every route and changes no bit of any other result.
"""

from typing import Literal, TypeAlias, cast

import numpy as np

from .._inputs.arrays import Array
from .._inputs.options import check_choice
from .first_pass import fitted
from .problem import Problem
from .result import Fit

Undetermined: TypeAlias = Literal["least_norm", "nan"]

_SCRATCH_BYTES = 32  # for each coefficient, and again for each fit


def wants_nan(undetermined: object) -> bool:
    """Check the keyword `undetermined`, and tell whether it is "nan"."""
    check_choice(undetermined, "undetermined", ("least_norm", "nan"))
    return undetermined == "nan"


def _find_free(problem: Problem, rank: Array) -> Array:
    """Which coefficients those ranks leave undetermined. Weights only blur that."""
    if problem.weights_may_hide_rank:
        plain = fitted(problem.without_weights(), stderr=True)
        assert plain.stderr is not None
        agreed = np.asarray(plain.rank == rank)
        if (agreed | (rank == problem.rows.n)).all():
            return np.asarray(np.isnan(plain.stderr))
    again = fitted(problem, stderr=True)
    assert again.stderr is not None
    # On the border of the rank rule the fits may disagree, and then nothing is sure.
    free = np.isnan(again.stderr) | (again.rank > rank)[..., None]
    if problem.weights_may_hide_rank:
        free = np.where(agreed[..., None], np.isnan(cast(Array, plain.stderr)), free)
    return np.asarray(free)


def blank_undetermined(problem: Problem, fit: Fit) -> None:
    """Write NaN into `fit.coef`. `fit.rank` must be that of the problem's rows."""
    n = problem.rows.n
    problem = problem._replace(unscaled_errors=True)
    views = Fit(fit.coef, fit.rss, fit.rank, fit.nobs)
    for piece, out in problem.pieces(views, problem.shape, _SCRATCH_BYTES * (n + 1)):
        short: Array = out.rank < n
        if np.isnan(out.coef[short]).all():  # as in the first windows of a series
            continue
        free = _find_free(piece, out.rank)
        blank = complex(np.nan, np.nan) if out.coef.dtype.kind == "c" else np.nan
        out.coef[short[..., None] & free] = np.array(blank).astype(out.coef.dtype)
