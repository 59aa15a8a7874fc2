"""Many small systems in one call."""

from dataclasses import replace
from functools import partial

import householder as hh

from .. import checks, ours, peers
from ..problems import batch_count, factor_flops, matrices, rhs_flops, solve_flops, systems
from ..row import Row, Section

FLOOR_SCALE = 1.0 if "avx512" in hh.config()["available"] else 0.6


def _lstsq(m: int, n: int, floor: float, goal: float) -> Row:
    count = batch_count(m, n + 1)
    return Row(
        f"`lstsq` {m}x{n}",
        partial(systems, count, m, n),
        ours.contender("lstsq"),
        checks.least_squares,
        [peers.TORCH_GELS],
        floor * FLOOR_SCALE,
        goal,
        count=count,
        flops=solve_flops(m, n),
        extras=[peers.SCIPY_BATCHED, peers.NORMAL_EQUATIONS],
        headline=True,
    )


def _solve(n: int, floor: float, goal: float) -> Row:
    return replace(
        _lstsq(n, n, floor, goal),
        name=f"`solve` {n}x{n}",
        ours=ours.contender("solve"),
        check=checks.solution,
        peers=[peers.NUMPY_BATCH_SOLVE, peers.TORCH_SOLVE],
    )


def _inv(n: int, floor: float, goal: float) -> Row:
    count = batch_count(n, n)
    return Row(
        f"`inv` {n}x{n}",
        partial(matrices, count, n, n),
        ours.contender("inv"),
        checks.inverse,
        [peers.NUMPY_INV, peers.TORCH_INV],
        floor,
        goal,
        count=count,
        flops=factor_flops(n, n) + n * rhs_flops(n, n),
    )


def _deficient(m: int, n: int, rank: int, floor: float, goal: float) -> Row:
    row = _lstsq(m, n, floor, goal)
    return replace(
        row,
        name=f"{row.name}, rank {rank}",
        make=partial(systems, row.count, m, n, rank=rank),
        check=checks.least_norm,
        peers=[peers.TORCH_GELSY],
        headline=False,
    )


def _qr(m: int, n: int, floor: float, goal: float) -> Row:
    count = batch_count(m, n)
    return Row(
        f"`qr` {m}x{n}",
        partial(matrices, count, m, n),
        ours.contender("qr"),
        checks.qr,
        [peers.NUMPY_QR, peers.TORCH_QR],
        floor * FLOOR_SCALE,
        goal,
        count=count,
        flops=2 * factor_flops(m, n),  # forming Q costs as much again
    )


_NOTE = (
    "About 30 MB of input; times are for one system. The last columns give other ways to solve, "
    "with their time over ours; we aim to beat the normal equations at every shape."
)
if FLOOR_SCALE != 1:
    _NOTE += f" This CPU has no AVX-512, so floors are {FLOOR_SCALE} of the usual ones; goals stay."

SECTION = Section(
    "Batches",
    _NOTE,
    [
        _solve(3, floor=12, goal=28),
        _solve(4, floor=10, goal=18),
        _solve(8, floor=5, goal=12),
        _solve(11, floor=4, goal=10),
        _solve(16, floor=4, goal=9),
        _solve(32, floor=2.5, goal=5.5),
        _solve(64, floor=1.1, goal=2),
        _lstsq(8, 3, floor=35, goal=70),
        _lstsq(16, 4, floor=20, goal=38),
        _lstsq(32, 8, floor=11, goal=27),
        _lstsq(64, 7, floor=7, goal=13),
        _lstsq(128, 16, floor=4.5, goal=8.5),
        _lstsq(256, 32, floor=3, goal=5.7),
        _lstsq(1000, 10, floor=3.5, goal=6.6),
        _deficient(32, 8, rank=7, floor=3, goal=8),
        _inv(3, floor=8, goal=20),
        _qr(3, 3, floor=10, goal=25),
        replace(_qr(8, 8, floor=9, goal=15), floor=9),  # on any CPU
        _qr(32, 8, floor=5, goal=10),
    ],
)
