"""A fit's values at new rows, and their standard errors."""

import math
import sys
from typing import Any, NamedTuple, SupportsIndex

import numpy as np
from numpy.linalg import LinAlgError

from ..._inputs.arrays import Array, DType, Gappy, as_gappy, real_type, working_type
from ..._inputs.options import check_count
from ..._inputs.shapes import Shape, broadcast
from ..._kernels.entry import calls
from ..._kernels.entry.arguments import Coefficients
from ..._kernels.predictions.errors import errors_of_powers, errors_of_rows
from ..._runtime.blocks import Block, blocks, part
from ..rows import Rows, shape_of, values_of
from .terms import Terms

_DOUBLE_BYTES = 16  # of a complex number
_PRODUCTS_PER_BYTE = 8  # in a block of errors, so that one takes a fraction of a second


class Predictor(NamedTuple):
    """The arrays from which a fit predicts. Each has the whole shape of the fits first."""

    coef: Array  # (..., n), with nothing blanked; a polynomial's are those on its axis
    axis: Array | None = None  # (..., 2): a polynomial is in powers of (x - middle) * scale
    factor: Array | None = None  # (..., n + 2, n), as the kernels' errors.pyx describes it
    deviation: Array | None = None  # (...): the multiplier of the factor's errors
    sensitivity: Array | None = (
        None  # (..., n, n): that of the null vectors, or 0 if there are none
    )


class Layout(NamedTuple):
    """The shape of the predictions: that of their batch, their number, and where they lie."""

    batch: Shape
    length: int
    axis: int  # counted from the end


def check_predictor(
    terms: Terms | None, predictor: Predictor, stderr: object
) -> tuple[Terms, bool]:
    """Refuse a Fit that lacks what is asked of it. Returns its terms, and `stderr` as a flag."""
    if terms is None:
        raise ValueError(
            "this Fit comes from an older release or was built by hand, so it lacks the record of "
            "whether its coefficients belong to a design or to a polynomial, and a factor of its "
            "covariance. Fit again, or evaluate it yourself: (a * fit.coef[..., None, :]).sum(-1), "
            "where after fit_poly a holds the powers of x - center"
        )
    if terms.kind == "curve":
        raise TypeError(
            "predict is for linear fits. After fit_curve, call the model, such as "
            "f(x, *np.moveaxis(fit.coef, -1, 0)[..., None])"
        )
    if isinstance(stderr, str):
        raise ValueError(
            f"stderr must be True or False, not {stderr!r}: the errors of predictions are of the "
            f"kind that the fit's cov has, so choose that when fitting"
        )
    if stderr and (predictor.factor is None or predictor.deviation is None):
        raise ValueError("the errors of predictions need the covariance: fit with cov=True")
    return terms, bool(stderr)


def match_new_rows(terms: Terms, shape: Shape, coef: Shape, axis: Any) -> Layout:
    """Check the shape of the argument of `predict` against that of the coefficients."""
    name, n = ("x" if terms.kind == "polynomial" else "a"), coef[-1]
    if name == "a" and (len(shape) < 2 or shape[-1] != n):
        remedy = ". For one row, pass [a]" if shape == (n,) else ""
        raise LinAlgError(
            f"a has shape {shape} and coef has shape {coef}, but the new rows must have shape "
            f"(..., p, {n}){remedy}"
        )
    rows = list(shape[:-1] if name == "a" else shape)
    axes, index = max(len(coef), len(rows)), check_count(axis, "axis", -sys.maxsize)
    if not -axes <= index < axes:
        raise np.exceptions.AxisError(index, axes, "the predictions")
    index = index - axes if index >= 0 else index
    if name == "x" and index != -1 and 1 < len(rows) < axes:
        raise LinAlgError(
            f"x has shape {shape} and coef has shape {coef}, and the predictions are to lie along "
            f"axis {axes + index}: x must then be 1-D, or have as many axes as they do, {axes}"
        )
    count = rows.pop(index if name == "x" and len(rows) > 1 else -1)
    if (batch := broadcast(coef[:-1], tuple(rows))) is None:
        raise LinAlgError(
            f"{name} has shape {shape} and coef has shape {coef}, but the batch axes of {name}, "
            f"{tuple(rows)}, do not broadcast against those of the fits, {coef[:-1]}"
        )
    return Layout(batch, count, index)


def type_of_values(terms: Terms, rows: DType, coef: DType) -> DType:
    """A design has its say in the type, as in a fit, and a polynomial's x has none."""
    return working_type(coef if terms.kind == "polynomial" else rows, coef)


def predict(
    terms: Terms, predictor: Predictor, given: Any, stderr: bool, axis: Any
) -> Array | tuple[Array, Array]:
    """The body of `Fit.predict`, for arrays in memory."""
    polynomial = terms.kind == "polynomial"
    rows = terms.abscissae(given) if polynomial else as_gappy(given, "a")[1]
    if isinstance(rows, np.ndarray) and polynomial and not rows.ndim:  # one x, and so no axis
        found = predict_rows(terms, predictor, rows[None], stderr, -1)
        return (found[0][..., 0], found[1][..., 0]) if isinstance(found, tuple) else found[..., 0]
    layout = match_new_rows(terms, shape_of(rows), predictor.coef.shape, axis)
    terms.check_labels("x" if polynomial else "a", given, layout.axis)
    return predict_rows(terms, predictor, rows, stderr, axis)


def predict_rows(
    terms: Terms, predictor: Predictor, rows: Gappy, stderr: bool, axis: Any
) -> Array | tuple[Array, Array]:
    """The same for a design or abscissae that have been read."""
    layout = match_new_rows(terms, shape_of(rows), predictor.coef.shape, axis)
    dtype = type_of_values(terms, values_of(rows).dtype, predictor.coef.dtype)
    if terms.kind == "polynomial":
        assert isinstance(rows, np.ndarray)
        rows = np.moveaxis(rows, layout.axis, -1) if rows.ndim > 1 else rows
        if predictor.axis is None:  # no digits cancel in the caller's own basis
            predictor = predictor._replace(axis=np.array([terms.center, 1.0]))
    values, view = _empty(layout, dtype)
    fill_values(view, predictor, rows, None)
    if not stderr:
        return values
    errors, view = _empty(layout, real_type(dtype))
    fill_errors(view, predictor, rows)
    return values, errors


def _empty(layout: Layout, dtype: DType) -> tuple[Array, Array]:
    """Room for a result, and its view with the rows last."""
    batch, count, axis = layout
    place = len(batch) + 1 + axis
    result = np.empty((*batch[:place], count, *batch[place:]), dtype)
    return result, result if axis == -1 else np.moveaxis(result, axis, -1)


def fill_values(
    out: Array, predictor: Predictor, rows: Gappy, workers: SupportsIndex | None
) -> None:
    """The values are the residuals that the negated coefficients leave of zeros."""
    if not out.size:
        return
    coef, axis = predictor[:2]
    n, count, core = coef.shape[-1], out.shape[-1], 2 if axis is None else 1
    zeros = np.broadcast_to(np.zeros((), out.dtype), count)
    for block in blocks(out.shape[:-1], n * out.itemsize):
        piece = out[block] if block else out
        own: Any = (
            tuple(part(array, block, core) for array in rows)
            if isinstance(rows, tuple)
            else part(rows, block, core)
        )
        fits = Coefficients(
            _converted(-part(coef, block, 1), out.dtype),
            None,
            None if axis is None else _converted(part(axis, block, 1), np.dtype(np.float64)),
        )
        new = Rows(own, zeros, None, "propagate", out.dtype, piece.shape[:-1], count, n)
        calls.diagnose(new, fits, workers, None if axis is None else 0.0, residuals=piece)


def fill_errors(out: Array, predictor: Predictor, rows: Gappy) -> None:
    """Take the fits and the rows in blocks, as doubles along one batch axis."""
    _, axis, factor, deviation, sensitivity = predictor
    assert factor is not None and deviation is not None
    if not out.size or not (n := factor.shape[-1]):
        out[...] = 0 * deviation[..., None]
        return
    wide, double = np.result_type(values_of(rows), factor, np.float64), np.dtype(np.float64)
    for_each_row = _DOUBLE_BYTES * (n + 1) + n * n // _PRODUCTS_PER_BYTE
    for_each_fit = -(-_DOUBLE_BYTES * (2 * n + 3) * n // out.shape[-1])
    for block in blocks(out.shape, for_each_row + for_each_fit):
        piece, fits = out[block] if block else out, block[:-1]
        batch, errors = piece.shape[:-1], np.empty((piece.size // piece.shape[-1], piece.shape[-1]))
        factors, sensitivities = _matrices(part(factor, fits, 2), batch, wide), None
        if sensitivity is not None and not (factors[:, n, -1].real < 0).all():
            sensitivities = _matrices(part(sensitivity, fits, 2), batch, wide)
        deviations = _flat(_converted(part(deviation, fits, 0), double), batch, 0)
        if axis is None:
            own = _flat(_filled(rows, block, 1, wide), batch, 2)
            errors_of_rows(own, factors, sensitivities, deviations, errors)
        else:
            axes = _flat(_converted(part(axis, fits, 1), double), batch, 1)
            x = _flat(_filled(rows, block, 0, double), batch, 1)
            errors_of_powers(x, axes, factors, sensitivities, deviations, errors)
        with np.errstate(all="ignore"):  # they may be out of single precision's range
            piece[...] = errors.reshape(piece.shape)


def _converted(array: Array, dtype: DType) -> Array:
    """In that type, and aligned in this machine's byte order, as a file's arrays may not be."""
    if array.dtype == dtype and array.flags.aligned:
        return array
    with np.errstate(all="ignore"):
        return array.astype(dtype)


def _filled(rows: Gappy, block: Block, core: int, dtype: DType) -> Array:
    """One block of the rows in that type, with NaN for what is missing."""
    values = _converted(part(values_of(rows), block, core), dtype)
    if isinstance(rows, tuple):
        return np.where(part(rows[1], block, core), np.nan, values)
    return values


def _matrices(array: Array, batch: Shape, dtype: DType) -> Array:
    """Contiguous matrices of that type, along one batch axis."""
    flat = _flat(np.ascontiguousarray(_converted(array, dtype)), batch, 2)
    return flat if flat[:1].flags.c_contiguous else np.ascontiguousarray(flat)


def _flat(array: Array, batch: Shape, core: int) -> Array:
    """The array with one batch axis. It is not copied if it is the same for all."""
    own = array.shape[array.ndim - core :]
    return np.broadcast_to(array, batch + own).reshape(math.prod(batch), *own)
