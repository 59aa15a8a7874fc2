"""Lazy predictions, and what a lazy Fit must hold for them."""

import math
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import is_dask_collection
from dask.utils import parse_bytes

from .._fits import linear
from .._fits.predictions.evaluation import (
    Predictor,
    fill_errors,
    fill_values,
    match_new_rows,
    type_of_values,
)
from .._fits.predictions.keeping import with_axes
from .._fits.predictions.terms import Terms
from .._fits.result import Fit
from .._inputs.arrays import Array, DType, as_gappy, real_type
from .._inputs.time_axis import clock_of
from .._inputs.times import read_times
from .keys import key
from .operands import Operand, as_lazy_array, as_operand, map_to_floats

_FOR_ERRORS = {"factor": ("factor", "n"), "deviation": (), "sensitivity": ("square", "n")}
_CORES = {"coef": ("n",), "axis": ("pair",), **_FOR_ERRORS}


def fit_poly(**arguments: Any) -> Fit:
    """The fit of one block. All blocks must have the same fields, whatever their values."""
    return with_axes(linear.fit_poly(**arguments))


def terms_of_dates(x: Any, unit: Any, center: Any) -> Terms:
    """Those of a polynomial whose dates or durations are counted before they reach the blocks."""
    times = None if is_dask_collection(x) else read_times(x, "x")
    return Terms("polynomial", clock=clock_of(unit, center, times and times.kind))


def predict(terms: Terms, predictor: Predictor, given: Any, stderr: bool, axis: Any) -> Any:
    """The body of `Fit.predict`, as Dask arrays. Any of the arrays given may be in memory."""
    polynomial = terms.kind == "polynomial"
    rows = _abscissae(terms, given) if polynomial else as_operand(given, "a", gaps=True)
    if is_one := polynomial and not rows.ndim:  # one x, and so no axis
        rows, axis = rows[None], -1
    layout = match_new_rows(terms, rows.shape, predictor.coef.shape, axis)
    terms.check_labels("x" if polynomial else "a", given, layout.axis)
    dtype = type_of_values(terms, rows.dtype, predictor.coef.dtype)
    if polynomial and rows.ndim > 1:
        rows = np.moveaxis(rows, layout.axis, -1)
    if polynomial and predictor.axis is None:
        predictor = predictor._replace(axis=np.array([terms.center, 1.0]))
    outer = (*(f"batch{i}" for i in range(len(layout.batch))), "rows")
    named = {"rows": (rows, outer + ("n",) * (not polynomial))}
    for name, array in predictor._asdict().items():
        if array is not None:
            named[name] = array, (*outer[:-1], *_CORES[name])
    named = {name: (array, axes[len(axes) - array.ndim :]) for name, (array, axes) in named.items()}
    chunks = _chunks(named, dict(zip(outer, (*layout.batch, layout.length), strict=True)), dtype)
    cut = {name: (_cut(array, axes, chunks), axes) for name, (array, axes) in named.items()}
    for_values = {name: pair for name, pair in cut.items() if name not in _FOR_ERRORS}
    results = [_on_blocks("predict", for_values, chunks, dtype)]
    if stderr:
        results.append(_on_blocks("errors", cut, chunks, real_type(dtype)))
    results = [each[..., 0] if is_one else np.moveaxis(each, -1, layout.axis) for each in results]
    return tuple(results) if stderr else results[0]


def _abscissae(terms: Terms, x: Any) -> Operand:
    if not is_dask_collection(x):
        return terms.abscissae(x).copy()  # the caller may change it before computing
    x = as_lazy_array(x, "x")
    if x.dtype.kind != "O":  # what no chunk could hold is refused at once
        terms.abscissae(np.zeros(1, x.dtype))
    return map_to_floats(terms.abscissae, x)


def _chunks(
    named: dict[str, tuple[Operand, tuple[str, ...]]], lengths: dict[str, int], dtype: DType
) -> dict[str, tuple[int, ...]]:
    """The result's chunks: those of the fit or else of the rows, and no larger than Dask likes."""
    chunks: dict[str, tuple[int, ...]] = {axis: (length,) for axis, length in lengths.items()}
    for array, axes in (named["rows"], named["coef"]):
        for axis, along in zip(axes, getattr(array, "chunks", ()), strict=False):
            if sum(along) == lengths.get(axis) and len(along) > 1:
                chunks[axis] = along
    systems = math.prod(max(along) for axis, along in chunks.items() if axis != "rows")
    most = max(
        1, parse_bytes(dask.config.get("array.chunk-size")) // (dtype.itemsize * systems or 1)
    )
    if max(chunks["rows"]) > most:
        (chunks["rows"],) = da.core.normalize_chunks(most, (lengths["rows"],))
    return chunks


def _cut(array: Operand, axes: tuple[str, ...], chunks: dict[str, tuple[int, ...]]) -> da.Array:
    own = tuple(
        chunks[axis] if length != 1 and axis in chunks else (length,)
        for axis, length in zip(axes, array.shape, strict=True)
    )
    if not array.size:  # Dask declines to rechunk some empty arrays
        return da.zeros(array.shape, dtype=array.dtype, chunks=own)
    if isinstance(array, da.Array):
        return array.rechunk(own, method="tasks")  # the peer-to-peer method drops masks
    return da.from_array(array, own, name=key("array", array, own), asarray=False)


def _on_blocks(
    label: str,
    operands: dict[str, tuple[da.Array, tuple[str, ...]]],
    chunks: dict[str, tuple[int, ...]],
    dtype: DType,
) -> da.Array:
    """The values or the errors, with their rows last."""
    task = partial(_predict_block, tuple(operands), dtype)
    flat = [member for pair in operands.values() for member in pair]
    return da.blockwise(
        task, tuple(chunks), *flat, name=key(label, task, flat), adjust_chunks=chunks,
        align_arrays=False, meta=np.empty((0,) * len(chunks), dtype),
    )  # fmt: skip


def _predict_block(names: tuple[str, ...], dtype: DType, *blocks: Any) -> Array:
    """The errors if there is a factor, and otherwise the values."""
    arrays = dict(zip(names, map(_unwrapped, blocks), strict=True))
    rows, gappy = as_gappy(arrays.pop("rows"), "a")
    predictor = Predictor(**{name: np.asarray(array) for name, array in arrays.items()})
    shape = rows.shape[:-1] if predictor.axis is None else rows.shape
    out = np.empty(np.broadcast_shapes(shape, (*predictor.coef.shape[:-1], 1)), dtype)
    if predictor.factor is None:
        fill_values(out, predictor, gappy, 1)
    else:
        fill_errors(out, predictor, gappy)
    return out


def _unwrapped(block: Any) -> Any:
    """Dask gives a list for each axis that the result lacks, and each has one chunk."""
    return _unwrapped(block[0]) if isinstance(block, list) else block
