"""What Dask's workers run on blocks. Results are dicts, whose size the scheduler can measure."""

import sys
import threading
import warnings
from collections.abc import Callable, Collection
from typing import Any, SupportsFloat, TypeAlias

import numpy as np

from .._curves.problem import OwnPredictor
from .._fits.convergence import ConvergenceWarning
from .._fits.model import Model
from .._fits.partial_qr import PartialQR, settled
from .._fits.r2 import divided, explained, exponent_of_spread, intercept_rows
from .._fits.rows import NanPolicy, Rows, read_rows
from .._fits.streaming.fitting import fit_reduced
from .._fits.streaming.pieces import Reduced, for_each_series, merge_reduced, reduced
from .._inputs.arrays import Array, as_array, working_type
from .._inputs.options import Warnings, collected_warnings
from .._inputs.shapes import match_sides
from .._linalg.partial_lstsq import lstsq_of_partial_qr, partial_qr_with_peaks
from .._linalg.singular import SingularMatrixError
from .._linalg.solve import solve
from .curves import check_piece_of_x

Fields: TypeAlias = dict[Any, Any]  # by name, or by position in a tuple
PartialQRs: TypeAlias = list[Reduced]  # of one block of rows, or of several merged
Indices: TypeAlias = list[tuple[int, ...]]

# What a fit of merged triangles honours. Any other keyword that is set needs the rows themselves.
_MODEL_OF_TRIANGLES = ("ridge", "rcond", "stderr", "cov", "min_rows", "undetermined")
_READING_OF_ROWS = ("a", "y", "weights", "nan_policy", "axis", "r2", "workers")

_SAYING_ONCE = threading.Lock()


def regroup(flat: dict[str, Any]) -> dict[str, Any]:
    """Put "x[0]" and "x[1]" back together as the tuple x."""
    arguments = {name: value for name, value in flat.items() if "[" not in name}
    for name in sorted(flat.keys() - arguments.keys(), key=lambda name: (len(name), name)):
        whole = name.partition("[")[0]
        arguments[whole] = (*arguments.get(whole, ()), flat[name])
    return arguments


def call_block(
    function: Callable[..., Any], constants: dict[str, Any], names: tuple[str, ...],
    own: dict[str, int], already_said: Warnings, *blocks: Array,
) -> Fields:  # fmt: skip
    """`own` is what `own_predictors` says of a curve's whole x."""
    arguments = {**constants, **dict(zip(names, blocks, strict=True))}
    if "x" in own and all(block.size for block in blocks):
        check_piece_of_x(regroup(arguments), own["x"])
    arguments |= {name: OwnPredictor(arguments[name]) for name in own}
    with collected_warnings() as said:
        result = function(**regroup(arguments))
    for message, category in said:
        if "f" in constants and not issubclass(category, ConvergenceWarning):
            _warn_once(message, category, already_said)  # it is about f, which all chunks share
        elif (message, category) not in already_said:
            _warn_caller(f"in one chunk, {message}", category)
    return dict(enumerate(result)) if isinstance(result, tuple) else vars(result)


def _warn_once(message: str, category: type[Warning], already_said: Warnings) -> None:
    """Tasks under Dask's threads share the list. No one chunk is sure to have anything to fit."""
    gist = message.partition(". ")[0]  # the rest may name the chunk's own shapes
    with _SAYING_ONCE:
        if not any(earlier.startswith(gist) for earlier, _ in already_said):
            _warn_caller(message, category)
            already_said.append((message, category))


def _warn_caller(message: str, category: type[Warning]) -> None:
    """A plain warning on a cluster would reach only the worker's log."""
    sys.modules.get("distributed", warnings).warn(message, category)


def solve_block(a: Array, b: Array, **options: Any) -> Fields:
    """Solve one block, and list its singular systems rather than raise."""
    try:
        return {"x": solve(a, b, **options), "singular": []}
    except SingularMatrixError as error:
        return {"x": None, "singular": error.indices}


def raise_if_singular(starts: Indices, found: list[Indices]) -> None:
    """`found` has each block's singular systems, counted from its start."""
    indices = sorted(
        tuple(offset + i for offset, i in zip(start, index, strict=True))
        for start, within in zip(starts, found, strict=True)
        for index in within
    )
    if indices:
        raise SingularMatrixError(indices)


def partial_qr_of_sides(a: Array, b: Array, *, vector: bool, workers: int) -> PartialQRs:
    """The partial QR of one block of lstsq's rows."""
    a, b = as_array(a, "a"), as_array(b, "b")
    batch, _ = match_sides(a.shape, b.shape, vector)
    dtype, (m, n) = working_type(a.dtype, b.dtype), a.shape[-2:]
    columns = None if vector else b.shape[-1]
    rows = Rows(a, b, None, "propagate", dtype, batch, m, n, columns)
    return [partial_qr_with_peaks(a, rows, workers)]


def finish_lstsq(
    parts: PartialQRs, *, rcond: SupportsFloat | None, vector: bool, workers: int
) -> Fields:
    """The fields of lstsq, from the partial QR of all its rows."""
    result = lstsq_of_partial_qr(for_each_series(parts[0]), rcond, workers)
    if vector:
        result = result._replace(x=result.x[..., 0], residuals=result.residuals[..., 0])
    return dict(enumerate(result))


def triangles_suffice(constants: dict[str, Any], operands: Collection[str]) -> bool:
    """Whether partial QRs can serve all the keywords that are set."""
    others = constants.keys() - {*_MODEL_OF_TRIANGLES, *_READING_OF_ROWS}
    errors = constants.get("stderr"), constants.get("cov")
    return (
        set(operands) <= set(_READING_OF_ROWS)
        and not any(constants[name] for name in others)
        and not any(isinstance(kind, str) and kind != "unscaled" for kind in errors)
    )


def model_of(constants: dict[str, Any]) -> Model:
    return Model(**{name: constants[name] for name in _MODEL_OF_TRIANGLES if name in constants})


def partial_qr_of_responses(
    a: Array, y: Array, weights: Array | None = None, *, policy: NanPolicy, r2: bool, workers: int
) -> PartialQRs:
    """The partial QR of one block of a fit's rows and, for `r2`, that of an intercept alone."""
    rows = read_rows(a, y, weights, policy)
    return [reduced(each, workers) for each in ([rows, intercept_rows(rows)] if r2 else [rows])]


def merge_each(neighbours: list[PartialQRs], *, workers: int) -> PartialQRs:
    """Merge the partial QRs of neighbouring blocks, place by place."""
    return [merge_reduced(parts, workers) for parts in zip(*neighbours, strict=True)]


def finish_fit(parts: PartialQRs, *, model: Model, workers: int) -> Fields:
    """The fields of a Fit, from the partial QRs of all its rows."""
    fit = fit_reduced(parts[0], model, workers)
    if len(parts) == 1:
        return vars(fit)
    mean = fit_reduced(parts[1], Model(stderr="unscaled"), workers)
    r2 = explained(fit.rss, mean)
    if (lost := ~np.isfinite(r2) & ~np.isnan(fit.rss)).any():  # the squares may be out of range
        errors = fit_reduced(parts[1], Model(stderr=True), workers).stderr
        exponent = exponent_of_spread(mean, errors)
        whole, alone = (
            _resized(settled(for_each_series(each), workers), exponent) for each in parts
        )
        rss = fit_reduced(whole, model._replace(stderr=False, cov=False), workers).rss
        mean = fit_reduced(alone, Model(stderr="unscaled"), workers)
        r2 = np.where(lost, explained(rss, mean), r2)
    return {**vars(fit), "r2": r2}


def _resized(qr: PartialQR, exponent: Array) -> PartialQR:
    """The same partial QR with y divided by 2 to that power."""
    y = divided(qr.rows[..., -1], exponent)
    rows = np.array(np.broadcast_to(qr.rows, (*y.shape, qr.rows.shape[-1])))
    rows[..., -1] = y
    return qr._replace(rows=rows)
