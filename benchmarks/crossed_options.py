"""Times a cube under each option, container and type, and under each pair of them."""

import warnings
from itertools import combinations
from time import perf_counter

from .cube_variations import VARIATIONS, Call, Variation
from .markdown import duration, number, print_table
from .sections.cube import make_cube
from .timing import best_times

CLIFF = 3
CUBES = [(120, 2, 8000), (300, 20, 1500), (1200, 100, 256)]  # rows, columns and series


def _varied(plain: Call, *variations: Variation) -> Call:
    for variation in variations:
        plain = variation.apply(plain)
    return plain


def _seconds(call: Call) -> float | None:
    """A first reading, or None for a call that is refused."""
    start = perf_counter()
    try:
        call.run()
    except (TypeError, ValueError):
        return None
    return perf_counter() - start


def _ratio(call: Call, neighbour: Call) -> float:
    slow, fast = best_times([call.run, neighbour.run], rounds=3, turn=0)
    return slow / fast


def _sweep_cube(m: int, n: int, series: int) -> tuple[dict[str, str], list[str]]:
    """The cost of each variation alone, and the cliffs.

    The nearest plainer neighbour of a pair is the slower of the two calls that lack one of them.
    """
    a, y = make_cube(m, n)
    plain = Call(a, y[:, :series].copy(), {})
    (base,) = best_times([plain.run])
    alone: dict[Variation, float] = {}
    cliffs = []
    for variation in VARIATIONS:
        if _seconds(call := _varied(plain, variation)) is not None:
            alone[variation] = _ratio(call, plain)
            if alone[variation] > CLIFF:
                cliffs.append(f"{m}x{n}, {variation.name}: {number(alone[variation])} times plain")
    for pair in combinations(alone, 2):
        if pair[0].slot == pair[1].slot:
            continue
        slower, other = sorted(pair, key=alone.__getitem__, reverse=True)
        seconds = _seconds(call := _varied(plain, *pair))
        if seconds is None or seconds <= CLIFF * alone[slower] * base:
            continue
        if (ratio := _ratio(call, _varied(plain, slower))) > CLIFF:
            name = f"{m}x{n}, {slower.name} with {other.name}"
            cliffs.append(f"{name}: {number(ratio)} times without the latter")
    costs = {variation.name: number(ratio) for variation, ratio in alone.items()}
    return {"plain": duration(base / series), **costs}, cliffs


def sweep_options(cubes: list[tuple[int, int, int]] = CUBES) -> list[str]:
    print("## Options\n\nThe time of a plain `fit` for one series, and each call's over that.\n")
    columns, found = {}, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for m, n, series in cubes:
            columns[f"{m}x{n}"], cliffs = _sweep_cube(m, n, series)
            found += cliffs
    print_table(
        {"call": name, **{cube: costs.get(name, "") for cube, costs in columns.items()}}
        for name in ["plain", *(variation.name for variation in VARIATIONS)]
    )
    return found
