"""Look for cliffs over sizes, right-hand sides, batches and options. Any gives exit status 1."""

import argparse
import sys
from collections.abc import Callable, Iterable
from functools import cache, partial

from . import checks, machine, ours
from .crossed_options import sweep_options
from .markdown import duration, number, print_list, print_table
from .problems import batch_count, normal, solve_flops
from .row import Array, Trial
from .timing import best_times

CLIFF = 1.5
SIZES = range(1, 129)
FIRST_JUDGED_SIZE = 8
ASPECTS = {"m = n": 1, "m = 2n": 2, "m = 10n": 10}
SHAPES = [(4, 4), (16, 16), (64, 64), (32, 8), (128, 16)]
RIGHT_HAND_SIDES = range(1, 21)
# Every length up to a few full tiles, both sides of each later power of two, and some between.
BATCH_LENGTHS = sorted(
    {*range(1, 71), *range(100, 1001, 50), *(2**p + d for p in (7, 8, 9) for d in (-1, 0, 1))}
)
FULL_TILES = 32  # a multiple of this many systems leaves no lane empty

Curve = dict[int, float]
Rival = Callable[[Curve, int], int | None]  # the point that a point must keep up with


@cache
def _pool() -> Array:
    return normal(FULL_TILES * max(ASPECTS.values()) * SIZES[-1] * (SIZES[-1] + 1))


def _trial(count: int, m: int, n: int, k: int = 1) -> Trial:
    """Cut from one pool of random numbers, since drawing them takes longer than solving."""
    a = _pool()[: count * m * n].reshape(count, m, n)
    b = _pool()[-count * m * k :].reshape(count, m, k)
    name, check = ("solve", checks.solution) if m == n else ("lstsq", checks.least_squares)
    return Trial(partial(ours.call(name, vector=False), a, b), check, (a, b), count)


def _full_batch(m: int, n: int, k: int = 1, size: int = 4_000_000) -> Trial:
    tiles = 1 + batch_count(m, n + 1, size) // FULL_TILES
    return _trial(tiles * FULL_TILES, m, n, k)


def _faster_neighbour(curve: Curve, n: int) -> int | None:
    neighbours = [other for other in (n - 1, n + 1) if other in curve]
    return min(neighbours, key=curve.__getitem__) if n >= FIRST_JUDGED_SIZE else None


def _fastest_larger(curve: Curve, x: int) -> int | None:
    return min((other for other in curve if other > x), key=curve.__getitem__, default=None)


def _trace(
    label: str, trials: dict[int, Trial], rival: Rival, work: Curve | None = None
) -> tuple[Curve, list[str]]:
    """Seconds at each point, over its `work` if given, and the cliffs that survive re-timing."""

    def time_points(points: list[int], rounds: int, turn: float) -> Curve:
        times = best_times([trials[x].run for x in points], rounds, turn)
        return {x: t / (work[x] if work else 1) for x, t in zip(points, times, strict=True)}

    for trial in trials.values():
        trial.verify(trial.run())
    curve = time_points(list(trials), rounds=3, turn=0.003)
    cliffs = []
    for x in trials:
        y = rival(curve, x)
        if y is None or curve[x] <= CLIFF * curve[y]:
            continue
        # The machine's speed drifts, so only fresh times, taken in turns, decide.
        fresh = time_points([x, y], rounds=8, turn=0.005)
        curve.update({point: min(curve[point], seconds) for point, seconds in fresh.items()})
        if fresh[x] > CLIFF * fresh[y]:
            cliffs.append(f"{label} {x} is {fresh[x] / fresh[y]:.2f} times as slow as {y}")
    return curve, cliffs


def _print_curves(axis: str, curves: dict[str, Curve], show: Callable[[float], str]) -> None:
    points = next(iter(curves.values()))
    print_table(
        {axis: str(x), **{name: show(curve[x]) for name, curve in curves.items()}} for x in points
    )


def _sweep_sizes() -> list[str]:
    print("## Sizes\n\nNanoseconds a flop; `solve` where square, else `lstsq`.\n")
    curves, found = {}, []
    for name, aspect in ASPECTS.items():
        trials = {n: _full_batch(aspect * n, n) for n in SIZES}
        flops = {n: trials[n].count * solve_flops(aspect * n, n) for n in SIZES}
        curves[name], cliffs = _trace(f"{name}: n =", trials, _faster_neighbour, flops)
        found += cliffs
    _print_curves("n", curves, lambda seconds: number(seconds * 1e9))
    return found


def _sweep_shapes(
    axis: str, points: Iterable[int], make: Callable[[int, int, int], Trial]
) -> list[str]:
    print(f"## {axis.capitalize()}\n\nTime for one call; `solve` where square, else `lstsq`.\n")
    curves, found = {}, []
    for m, n in SHAPES:
        trials = {x: make(m, n, x) for x in points}
        curves[f"{m}x{n}"], cliffs = _trace(f"{m}x{n}: {axis}", trials, _fastest_larger)
        found += cliffs
    _print_curves(axis, curves, duration)
    return found


SWEEPS: dict[str, Callable[[], list[str]]] = {
    "sizes": _sweep_sizes,
    "rhs": partial(_sweep_shapes, "right-hand sides", RIGHT_HAND_SIDES, _full_batch),
    "batches": partial(
        _sweep_shapes, "batch length", BATCH_LENGTHS, lambda m, n, count: _trial(count, m, n)
    ),
    "options": sweep_options,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("sweep", nargs="?", choices=SWEEPS, help="run this one alone")
    only = parser.parse_args().sweep
    print_list(machine.describe())
    cliffs = [cliff for name in ([only] if only else SWEEPS) for cliff in SWEEPS[name]()]
    print("## Cliffs\n")
    print("\n".join(f"- {cliff}" for cliff in cliffs) or "None.")
    return int(bool(cliffs))


if __name__ == "__main__":
    sys.exit(main())
