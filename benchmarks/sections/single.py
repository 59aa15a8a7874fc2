"""One matrix in a call, from tiny to very large."""

from dataclasses import replace
from functools import partial

from .. import checks, ours, peers
from ..problems import factor_flops, matrices, solve_flops, systems
from ..row import Contender, Row, Section

_factor_call = ours.call("factor")
_GELS = [peers.SCIPY_GELS, peers.TORCH_GELS]


def lone_system(
    name: str, m: int, n: int, rivals: list[Contender], floor: float, goal: float | None = None
) -> Row:
    return Row(
        f"`{name}` {m:,}x{n:,}",
        partial(systems, m, n),
        ours.contender(name),
        checks.solution if name == "solve" else checks.least_squares,
        rivals,
        floor,
        goal,
        flops=solve_flops(m, n),
    )


def _one_call(row: Row) -> Row:
    return replace(row, name=f"{row.name}, one call")


def _factor(m: int, n: int, floor: float, goal: float) -> Row:
    return Row(
        f"`factor` {m:,}x{n:,}",
        partial(matrices, m, n),
        Contender("householder", lambda a: _factor_call(a).packed),
        checks.packed,
        [peers.SCIPY_GEQRT, peers.TORCH_GEQRF],
        floor,
        goal,
        flops=factor_flops(m, n),
    )


SECTION = Section(
    "One matrix",
    "Times are for one call.",
    [
        _one_call(lone_system("solve", 4, 4, [peers.NUMPY_SOLVE], floor=1.2, goal=3)),
        _one_call(lone_system("lstsq", 16, 4, [peers.NUMPY_LSTSQ], floor=2.5, goal=5)),
        lone_system("solve", 100, 100, [peers.NUMPY_SOLVE], floor=0.7, goal=1),
        lone_system("solve", 1500, 1500, [peers.NUMPY_SOLVE], floor=0.45, goal=0.5),
        lone_system("lstsq", 1_000_000, 16, _GELS, floor=5, goal=12),
        lone_system("lstsq", 100_000, 64, _GELS, floor=3, goal=5),
        _factor(200, 200, floor=1.2, goal=2),
        _factor(2000, 2000, floor=1, goal=1.4),
        _factor(4000, 1000, floor=0.9, goal=1.1),
    ],
)
