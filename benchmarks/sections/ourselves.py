"""One batch in other types, layouts, thread counts and instruction sets."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import householder as hh
from householder._runtime import isa as _isa

from .. import checks, ours
from ..problems import batch_count, normal, rhs_flops, solve_flops, systems
from ..row import Array, Contender, Data, NotRunnableError, Row, Section

M, N = 32, 8
COUNT, SQUARES = batch_count(M, N + 1), batch_count(4, 5)
_lstsq = ours.call("lstsq")


def _on_isa(isa: str, a: Array, b: Array) -> Any:
    config = hh.config()
    if isa not in config["available"]:
        raise NotRunnableError(f"needs {isa}")
    _isa.select(isa)
    try:
        return _lstsq(a, b)
    finally:
        _isa.select(config["isa"])


def require_two_cpus() -> None:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if cpus == 1:
        raise NotRunnableError("needs two CPUs")


def _on_two_threads(a: Array, b: Array) -> Any:
    require_two_cpus()
    return _lstsq(a, b, workers=2)


def _converted(convert: Callable[[Array], Array]) -> Contender:
    def prepare(*data: Array) -> Data:
        return tuple(map(convert, data))

    return Contender("householder", _lstsq, prepare)


def _batch_fastest(x: Array) -> Array:
    return np.moveaxis(np.ascontiguousarray(np.moveaxis(x, 0, -1)), -1, 0)


def _row(name: str, variant: Contender, baseline: str, floor: float, **changes: Any) -> Row:
    row = Row(
        name,
        partial(systems, COUNT, M, N),
        variant,
        checks.least_squares,
        [Contender(baseline, _lstsq)],
        floor,
        count=COUNT,
        flops=solve_flops(M, N),
    )
    return replace(row, **changes)


SECTION = Section(
    "Against ourselves",
    f"`lstsq` on a batch of {M}x{N}, unless stated; times are for one system.",
    [
        _row("float32", _converted(lambda x: x.astype(np.float32)), "float64", 1.5, peak_scale=2),
        _row(
            "complex128",
            _converted(lambda x: x + 1j * np.roll(x, 1, axis=0)),
            "float64",
            1 / 4.5,
            flops=4 * solve_flops(M, N),
        ),
        _row(
            "two threads",
            Contender("householder", _on_two_threads),
            "one thread",
            1.6,
            peak_scale=2,
        ),
        _row(
            "AVX2",
            Contender("householder", partial(_on_isa, "avx2")),
            "AVX-512",
            0.6,
            peers=[Contender("AVX-512", partial(_on_isa, "avx512"))],
        ),
        _row("batch axis fastest", _converted(_batch_fastest), "C order", 0.9, goal=1),
        Row(
            "`solve` 4x4, two right-hand sides",
            lambda: (normal(SQUARES, 4, 4), normal(SQUARES, 4, 2)),
            ours.contender("solve"),
            checks.solution,
            [Contender("one", ours.call("solve"), lambda a, b: (a, b[..., :1].copy()))],
            floor=0.65,
            goal=0.8,
            count=SQUARES,
            flops=solve_flops(4, 4) + rhs_flops(4, 4),
        ),
    ],
)
