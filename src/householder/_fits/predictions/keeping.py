"""Gives a Fit the private arrays from which it predicts, and has the first pass fill them.

A fit without `cov` keeps none, unless its own coefficients cannot serve: some are blanked, or they
are those of a polynomial whose terms cancel.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._inputs.arrays import Array
from ..._kernels.entry.arguments import Coefficients, Outputs
from ..problem import Problem
from ..result import Fit, keep

if TYPE_CHECKING:
    from ..._kernels.entry.calls import Report


def make_room(problem: Problem, fit: Fit) -> None:
    """Add the arrays for a polynomial on its own axis, and for the factor of a `cov`."""
    shape, n = fit.rss.shape, problem.rows.n
    if problem.is_polynomial:
        keep(fit, _coef=np.empty_like(fit.coef), _axis=np.empty((*shape, 2)))
    if fit.cov is not None:
        factor = np.empty((*shape, n + 2, n), fit.coef.dtype)
        keep(fit, _factor=factor, _deviation=np.empty_like(fit.rss))


def outputs_to_keep(problem: Problem, fit: Fit, room: Fit) -> Outputs:
    """The public arrays of `fit` and the private ones of `room`, as the kernels take them."""
    if room._axis is None:
        return problem.outputs(fit, room._factor)
    assert room._coef is not None
    return problem.outputs(fit, None, Coefficients(room._coef, room._factor, room._axis))


def fit_once(problem: Problem, fit: Fit) -> tuple["Report", Array | None]:
    """Fill a Fit that has room, in one pass. It also returns flags for `settle_axes`, if any."""
    out = outputs_to_keep(problem, fit, fit)
    if fit._axis is None or fit._factor is not None:
        return problem.first_pass(out), None
    cancelling = np.zeros(fit.rss.shape, bool)
    return problem.first_pass(out._replace(cancelling=cancelling)), cancelling


def settle_axes(fit: Fit, cancelling: Array) -> None:
    """Let the polynomials that were not flagged predict from their public coefficients.

    They do so whether or not others were flagged, so their bits do not depend on that.
    """
    assert fit._terms is not None and fit._coef is not None and fit._axis is not None
    flagged = np.count_nonzero(cancelling)
    if not flagged:
        keep(fit, _coef=None, _axis=None)
    elif flagged < cancelling.size:
        others = np.flatnonzero(~cancelling)
        for kept, own in (
            (fit._coef, _as_items(fit.coef)[others]),
            (fit._axis, _as_items(np.array([fit._terms.center, 1.0]))),
        ):
            _as_items(kept)[others] = own


def _as_items(array: Array) -> Array:
    """A flat view with one item for each fit, which NumPy copies far faster than a short row."""
    return array.reshape(-1).view(f"V{array.shape[-1] * array.itemsize}")


def keep_unblanked(fit: Fit) -> None:
    """Keep the coefficients of least norm, before the undetermined ones become NaN."""
    if fit._coef is None:
        keep(fit, _coef=fit.coef.copy())


def with_axes(fit: Fit) -> Fit:
    """A polynomial's Fit with its private coefficients and axes, even if it could do without."""
    assert fit._terms is not None
    if fit._axis is None:
        axis = np.empty((*fit.rss.shape, 2))
        axis[...] = fit._terms.center, 1
        keep(fit, _coef=fit.coef if fit._coef is None else fit._coef, _axis=axis)
    return fit
