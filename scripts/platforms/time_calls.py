"""Times the plain batches and a trend map on one thread, to compare two builds.

python time_calls.py                        prints each call's best time, as JSON
python time_calls.py LINUX FRESH WINDOWS    compares three files of such lines

Windows takes fresh pages of memory for every large result, where Linux reuses those of the last
call. FRESH is Linux made to do as Windows does, so that only the compiled code differs.
"""

import json
import sys
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

SHAPES = [(3, 3), (4, 4), (8, 8), (16, 16), (16, 4), (32, 8), (64, 7)]
INPUT_BYTES = 30_000_000
LARGEST_RATIO = 1.3
Times = dict[str, float]


def calls() -> Iterator[tuple[str, Callable[[], object]]]:
    import numpy as np

    import householder as hh

    rng = np.random.default_rng(0)
    for m, n in SHAPES:
        count = INPUT_BYTES // (8 * m * (n + 1))
        a, b = rng.normal(size=(count, m, n)), rng.normal(size=(count, m))
        function = hh.solve if m == n else hh.lstsq
        yield f"{function.__name__} {m}x{n}", partial(function, a, b, vector=True, workers=1)
    months = np.arange(120.0)
    cube = 0.025 * months[:, None, None] + rng.normal(0, 0.01, (120, 150, 200))
    cube[rng.random(cube.shape) < 0.2] = np.nan
    yield "trend map", partial(hh.fit_poly, months, cube, 1, axis=0, nan_policy="omit", workers=1)


def best_times(path: str) -> Times:
    rounds = [json.loads(line) for line in Path(path).read_text("utf-8").splitlines()]
    return {name: min(times[name] for times in rounds) for name in rounds[0]}


def compare(linux: Times, fresh: Times, wine: Times) -> str | None:
    print("| call | Wine, ms | over Linux | over Linux with fresh pages |\n|---|---|---|---|")
    for name, time in wine.items():
        ratios = " | ".join(f"{time / other[name]:.2f}" for other in (linux, fresh))
        print(f"| {name} | {1e3 * time:.1f} | {ratios} |")
    slow = [name for name, time in wine.items() if time > LARGEST_RATIO * fresh[name]]
    return f"over {LARGEST_RATIO} in the last column: {', '.join(slow)}" if slow else None


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(compare(*map(best_times, sys.argv[1:])))
    print(json.dumps({name: min(timeit.repeat(call, number=1)) for name, call in calls()}))
