"""Gives a Fit the private arrays from which it predicts, and has the first pass fill them.

A fit without `cov` keeps none, unless its own coefficients cannot serve: some are blanked, or they
are those of a polynomial whose terms cancel.
"""

import numpy as np

from ..._inputs.arrays import Array
from ..._kernels.entry.arguments import Coefficients, Outputs
from ..problem import Problem
from ..result import Fit, keep


def make_room(problem: Problem, fit: Fit) -> None:
    """Add the arrays for a polynomial on its own axis, and for the factor of a `cov`."""
    shape, n = fit.rss.shape, problem.rows.n
    if problem.is_polynomial:
        keep(fit, _coef=np.empty_like(fit.coef), _axis=np.empty((*shape, 2)))
    if fit.cov is not None:
        factor = np.empty((*shape, n + 2, n), fit.coef.dtype)
        sensitivity = np.zeros(fit.cov.shape, fit.coef.dtype)  # untouched where the rank is full
        keep(fit, _factor=factor, _deviation=np.empty_like(fit.rss), _sensitivity=sensitivity)


def outputs_to_keep(problem: Problem, fit: Fit, room: Fit) -> Outputs:
    """The public arrays of `fit` and the private ones of `room`, as the kernels take them."""
    if room._axis is None:
        return problem.outputs(fit, room._factor)
    assert room._coef is not None
    return problem.outputs(fit, None, Coefficients(room._coef, room._factor, room._axis))


def outputs_of_polynomials(problem: Problem, fit: Fit) -> Outputs:
    """Those of a fit without `cov`, which write a centred form only where the terms cancel."""
    shape = fit.rss.shape
    centred = Coefficients(np.empty(fit.coef.shape, fit.coef.dtype), None, np.empty((*shape, 2)))
    return problem.outputs(fit, None, centred)._replace(cancelling=np.zeros(shape, bool))


def keep_cancelling(fit: Fit, out: Outputs) -> None:
    """Keep the centred forms in `out`, if there are any. The Fit's coefficients must be final.

    The other polynomials predict from those coefficients in either case, so their bits do not
    depend on whether their neighbours cancel.
    """
    cancelling, centred = out.cancelling, out.centred
    assert cancelling is not None and centred is not None and centred.axis is not None
    if not (flagged := np.count_nonzero(cancelling)):
        return
    if flagged < cancelling.size:
        assert fit._terms is not None
        others = np.flatnonzero(~cancelling)
        _as_items(centred.x)[others] = _as_items(fit.coef)[others]
        _as_items(centred.axis)[others] = _as_items(np.array([fit._terms.center, 1.0]))
    keep(fit, _coef=centred.x, _axis=centred.axis)


def _as_items(array: Array) -> Array:
    """A flat view with one item for each fit, which NumPy copies far faster than a short row."""
    return array.reshape(-1).view(f"V{array.shape[-1] * array.itemsize}")


def keep_unblanked(fit: Fit) -> None:
    """Keep the coefficients of least norm, before the undetermined ones become NaN."""
    if fit._coef is None:
        keep(fit, _coef=fit.coef.copy())


def keep_returned(fit: Fit) -> None:
    """Copy the final `coef` if it has a private twin, which would hide a caller's edits."""
    if fit._coef is not None:
        keep(fit, _returned=fit.coef.copy())


def with_axes(fit: Fit) -> Fit:
    """A polynomial's Fit with its private coefficients and axes, even if it could do without."""
    assert fit._terms is not None
    if fit._axis is None:
        axis = np.empty((*fit.rss.shape, 2))
        axis[...] = fit._terms.center, 1
        keep(fit, _coef=fit.coef if fit._coef is None else fit._coef, _axis=axis)
        keep_returned(fit)
    return fit
