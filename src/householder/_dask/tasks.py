"""What Dask's workers run on blocks. Results are dicts, whose size the scheduler can measure."""

from typing import Any, TypeAlias

from .._fits.model import Model, run_fit
from .._fits.rows import NanPolicy, Rows, read_rows
from .._fits.summary import Summary, fit_summary, lstsq_summary, summarise, summarise_for_lstsq
from .._inputs.arrays import Array, as_array, working_type
from .._inputs.shapes import match_sides
from .._singular import SingularMatrixError
from .._solve import lstsq, solve

Fields: TypeAlias = dict[str, Any]
Indices: TypeAlias = list[tuple[int, ...]]


def solve_block(a: Array, b: Array, **options: Any) -> Fields:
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


def lstsq_block(a: Array, b: Array, **options: Any) -> Fields:
    return lstsq(a, b, **options)._asdict()


def summarise_sides(a: Array, b: Array, *, vector: bool, workers: int) -> Summary:
    a, b = as_array(a, "a"), as_array(b, "b")
    batch, _ = match_sides(a.shape, b.shape, vector)
    dtype, (m, n) = working_type(a.dtype, b.dtype), a.shape[-2:]
    columns = None if vector else b.shape[-1]
    return summarise_for_lstsq(
        a, Rows(a, b, None, "propagate", dtype, batch, m, n, columns), workers
    )


def finish_lstsq(summary: Summary, *, rcond: float | None, vector: bool, workers: int) -> Fields:
    result = lstsq_summary(summary, rcond, workers)
    if vector:
        result = result._replace(x=result.x[..., 0], residuals=result.residuals[..., 0])
    return result._asdict()


def fit_block(
    a: Array, y: Array, weights: Array | None = None, *, policy: NanPolicy, model: Model,
    workers: int,
) -> Fields:  # fmt: skip
    return vars(run_fit(read_rows(a, y, weights, policy), model, workers))


def summarise_responses(
    a: Array, y: Array, weights: Array | None = None, *, policy: NanPolicy, workers: int
) -> Summary:
    return summarise(read_rows(a, y, weights, policy), workers)


def finish_fit(summary: Summary, *, model: Model, workers: int) -> Fields:
    return vars(fit_summary(summary, model, workers))
