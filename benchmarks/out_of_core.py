"""Fit a matrix and a cube far larger than a cluster's memory, and race `dask.array.linalg.lstsq`.

Run `python -m benchmarks.out_of_core`. It exits with 1 if a target is missed.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

import householder as hh
import householder.dask as hd

from .checks import REFERENCE_TOLERANCE, WrongAnswerError
from .markdown import duration, number, print_table
from .timing import best_times

WORKERS = 2
COLUMNS = 16
ROW_BYTES = 8 * COLUMNS
CHUNK_ROWS = 125_000  # 16 MB, so that a few chunks fit beside the interpreter and its libraries
TRUTH = np.arange(1.0, COLUMNS + 1)
SMALL_MEMORY = 300_000_000  # bytes for each worker
RACE_MEMORY = 3_000_000_000  # enough that the peer, which keeps Q, never spills
RACE_ROWS = 2_000_000
FLOOR = 3
YEARS = np.arange(150) / 23  # a scene every 16 days
SEASONS = [wave(2 * np.pi * k * YEARS) for k in (1, 2) for wave in (np.cos, np.sin)]
HARMONICS = np.stack([YEARS**0, YEARS, *SEASONS], axis=1)
CHUNK_PIXELS = 100, 100  # 12 MB
NOISE = 0.02


@contextmanager
def cluster(memory_limit: int) -> Iterator[Client]:
    """Workers on loopback, which are restarted at their limit and may not spill to disk."""
    memory = {f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")}
    with (
        dask.config.set(memory),
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as workers,
        Client(workers) as client,
    ):
        yield client


def lazy_problem(rows: int) -> tuple[Any, Any]:
    """A uniform random design, and its response to TRUTH with noise of variance 1."""
    rng = da.random.default_rng(1958)
    a = rng.random((rows, COLUMNS), chunks=(CHUNK_ROWS, -1))
    signal = a.map_blocks(np.dot, TRUTH, drop_axis=1, dtype=float)
    return a, signal + rng.standard_normal(rows, chunks=CHUNK_ROWS)


def check_statistics(fit: hh.Fit, rows: int) -> None:
    """No peer can hold these rows, so require the model that made them, to six standard errors."""
    variance = fit.rss / (rows - COLUMNS)
    found = np.all(np.abs(fit.coef - TRUTH) < 6 * fit.stderr)
    if not (found and fit.nobs == rows and abs(variance - 1) < 6 * np.sqrt(2 / rows)):
        raise WrongAnswerError(f"this is not the model that made {rows} rows:\n{fit}")


def _peak_memory(dask_worker: Any) -> int:
    return int(max(dask_worker.monitor.quantities["memory"]))


def _compute_in_little_memory(lazy: Any, size: int) -> tuple[Any, dict[str, str]]:
    """The result, and the report's columns on an input of `size` bytes."""
    with cluster(SMALL_MEMORY) as client:
        processes, start = client.run(os.getpid), perf_counter()
        (result,) = dask.compute(lazy)
        seconds = perf_counter() - start
        survived = client.run(os.getpid) == processes
        peak = max(client.run(_peak_memory).values())
    return result, {
        "input": f"{number(size / 1e9)} GB",
        "memory limit": f"{WORKERS} x {number(SMALL_MEMORY / 1e6)} MB",
        "most seen in a worker": f"{number(peak / 1e6)} MB",
        "time, making the input included": duration(seconds),
        "status": "ok" if survived else "a worker ran out of memory",
    }


def tall(scale: float) -> dict[str, str]:
    rows = int(np.ceil(scale * 10 * WORKERS * SMALL_MEMORY / ROW_BYTES))
    lazy = hd.fit(*lazy_problem(rows), stderr=True)
    fit, columns = _compute_in_little_memory(lazy, rows * ROW_BYTES)
    check_statistics(fit, rows)
    return {"`fit` on": f"{rows:,} x {COLUMNS}", **columns}


def _scenes(block_id: tuple[int, ...], signal: Any, noise: float) -> Any:
    """One chunk: 30% gaps, and 5% clouds that would raise a least-squares level by 0.07."""
    rng, shape = np.random.default_rng(block_id), (len(signal), *CHUNK_PIXELS)
    values, luck = rng.normal(0, noise, shape), rng.integers(0, 20, shape, np.uint8)
    values += signal[:, None, None]
    values[luck == 6] += 1
    values[luck < 6] = np.nan
    return values


def cube(scale: float) -> dict[str, str]:
    height, width = CHUNK_PIXELS
    count = int(np.ceil(scale * 5 * WORKERS * SMALL_MEMORY / (8 * len(YEARS) * height * width)))
    truth = TRUTH[: HARMONICS.shape[1]] / 10
    scenes = da.map_blocks(
        _scenes, signal=HARMONICS @ truth, noise=NOISE, meta=np.empty((0, 0, 0)),
        chunks=((len(YEARS),), (height,) * count, (width,)),
    )  # fmt: skip
    fit = hd.fit_robust(HARMONICS, scenes, axis=0, loss="bisquare", nan_policy="omit")
    (error, converged), columns = _compute_in_little_memory(
        (abs(fit.coef - truth).mean(), fit.converged.mean()), scenes.nbytes
    )
    if not (error < NOISE / 5 and converged > 0.99):
        raise WrongAnswerError(f"the mean error is {error}, and {converged:.1%} converged")
    return {"bisquare `fit_robust` on": " x ".join(f"{n:,}" for n in scenes.shape), **columns}


def race(scale: float) -> dict[str, str]:
    """Both start from chunks that the workers already hold, and compute x alone."""
    rows = int(scale * RACE_ROWS)
    with cluster(RACE_MEMORY):
        a, b = dask.persist(*lazy_problem(rows))
        wait([a, b])
        calls = [lambda: da.linalg.lstsq(a, b)[0].compute(), lambda: hd.lstsq(a, b).x.compute()]
        expected, x = (call() for call in calls)
        if not np.linalg.norm(x - expected) < REFERENCE_TOLERANCE * np.linalg.norm(expected):
            raise WrongAnswerError(f"we found {x}, and Dask {expected}")
        peer, ours = best_times(calls, rounds=3)
    return {
        "`lstsq` on": f"{rows:,} x {COLUMNS}",
        "`dask.array.linalg.lstsq`": duration(peer),
        "ours": duration(ours),
        "ratio": number(peer / ours),
        "floor": number(FLOOR),
        "status": "ok" if peer / ours >= FLOOR else "below the floor",
    }


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.out_of_core", description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of rows")
    parser.add_argument("--only", choices=[each.__name__ for each in (tall, cube, race)])
    arguments = parser.parse_args()
    statuses = set()
    for benchmark in (tall, cube, race):
        if arguments.only not in (None, benchmark.__name__):
            continue
        line = benchmark(arguments.scale)
        print_table([line])
        statuses.add(line["status"])
    return int(statuses != {"ok"})


if __name__ == "__main__":
    sys.exit(main())
