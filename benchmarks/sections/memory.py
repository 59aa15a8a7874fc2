"""Memory beyond the results, and time against the size of the input."""

from dataclasses import replace
from functools import partial

import numpy as np

from .. import checks, ours
from ..problems import batch_count, matrices, solve_flops, systems
from ..row import Array, Contender, Data, Row, Section
from . import bounded, cliffs, curves, fitting, robust

ALLOWANCE = 32e6
MEMORY_BYTES = 160_000_000  # a copy of even a quarter of this is over the allowance
GROWTH_BYTES = 640_000_000  # a tenth of this is still past most caches
_factor = ours.call("factor", overwrite_a=True)


def _batch(name: str, m: int, n: int, size: int) -> Row:
    count = batch_count(m, n + 1, size)
    return Row(
        f"`{name}`, {count:,} of {m}x{n}",
        partial(systems, count, m, n),
        ours.contender(name),
        checks.solution if name == "solve" else checks.least_squares,
        count=count,
        flops=solve_flops(m, n),
    )


def _tall(n: int, size: int) -> Row:
    m = batch_count(1, n + 1, size)
    return Row(
        f"`lstsq` {m:,}x{n}",
        partial(systems, m, n),
        ours.contender("lstsq"),
        checks.least_squares,
        count=m,
        flops=solve_flops(m, n) / m,
    )


def _strided(row: Row) -> Row:
    def prepare(*data: Array) -> Data:
        return tuple(np.asfortranarray(x)[::-1] for x in data)

    name = f"{row.name}, Fortran order, reversed"
    return replace(row, name=name, ours=replace(row.ours, prepare=prepare))


def _in_place(n: int) -> Row:
    return Row(
        f"`factor` {n:,}x{n:,}, `overwrite_a=True`",
        partial(matrices, n, n),
        # The first array is overwritten, and the second is kept for the check.
        Contender("householder", lambda a, _: _factor(a).packed, lambda a: (a.copy(), a)),
        lambda answer, _, original: checks.packed(answer, original),
        memory_limit=8 * n * 256,  # a generous panel
    )


def _bounded(row: Row, index_bytes: int = 0) -> Row:
    return replace(row, peers=(), floor=None, goal=None, memory_limit=ALLOWANCE + index_bytes)


def _tenfold(row: Row) -> Row:
    return replace(row, peers=[replace(row.ours, name="ours", one_in=10)], floor=10 / 12)


_groups = fitting.grouped(MEMORY_BYTES)

MEMORY = Section(
    "Memory",
    "The peak during one call, beyond its inputs and results.",
    [
        _bounded(_batch("solve", 4, 4, MEMORY_BYTES)),
        _bounded(_batch("lstsq", 32, 8, MEMORY_BYTES)),
        _bounded(_strided(_batch("lstsq", 32, 8, MEMORY_BYTES))),
        _bounded(_tall(16, MEMORY_BYTES)),
        _bounded(_strided(_tall(16, MEMORY_BYTES))),
        _bounded(fitting.shared_design(300_000)),
        _bounded(fitting.weighted(MEMORY_BYTES)),
        _bounded(fitting.polynomial(MEMORY_BYTES)),
        _bounded(fitting.rolling(250, MEMORY_BYTES)),
        _bounded(robust.seasons(MEMORY_BYTES)),
        _bounded(bounded.spectra(MEMORY_BYTES)),
        _bounded(curves.batch(curves.PEAK, MEMORY_BYTES)),
        curves.long_curve(1_000_000),
        _bounded(_groups, index_bytes=8 * fitting.GROUP_ROWS * _groups.count),
        _in_place(2000),
        cliffs.LONG_ROWS,
    ],
)

GROWTH = Section(
    "Growth",
    "Ten times the input may take twelve times as long. Times are for one system, or one row.",
    [_tenfold(_batch("lstsq", 32, 8, GROWTH_BYTES)), _tenfold(_tall(16, GROWTH_BYTES))],
)
