"""Using held factors, and the QR of a very tall matrix."""

from functools import partial
from typing import Any

import householder as hh

from .. import checks, ours, peers
from ..problems import batch_count, factor_flops, matrices, rhs_flops, systems
from ..row import Array, Contender, Row, Section

COUNT = batch_count(8, 9)


def _with_factors(a: Array, b: Array) -> Any:
    return a, b, hh.factor(a, workers=1)


def _with_lu(a: Array, b: Array) -> Any:
    from scipy.linalg import lu_factor, lu_solve

    return a, b, partial(lu_solve, lu_factor(a))


def _solves(answer: Any, a: Array, b: Array, _factors: Any) -> None:
    checks.solution(answer, a, b)


_FROM_FACTORS = Contender(
    "householder", lambda _, b, factors: factors.solve(b, workers=1), _with_factors, _solves
)

SECTION = Section(
    "Factors",
    "Times are for one system, and leave out making the factors that a solve starts from.",
    [
        Row(
            "`Factorization.solve` 8x8",
            partial(systems, COUNT, 8, 8),
            _FROM_FACTORS,
            checks.solution,
            [Contender("our `solve`", ours.call("solve"))],
            floor=1,
            goal=2,
            count=COUNT,
            flops=rhs_flops(8, 8),
        ),
        Row(
            "`Factorization.solve` 10x10, one call",
            partial(systems, 10, 10),
            _FROM_FACTORS,
            checks.solution,
            [Contender("SciPy `lu_solve`", lambda _, b, solve: solve(b), _with_lu, _solves)],
            floor=1.5,
            goal=3,
            flops=rhs_flops(10, 10),
        ),
        Row(
            "`qr` 200,000x16",
            partial(matrices, 200_000, 16),
            ours.contender("qr"),
            checks.qr,
            [peers.NUMPY_QR, peers.TORCH_QR],
            floor=1.2,
            goal=3,
            flops=2 * factor_flops(200_000, 16),
        ),
    ],
)
