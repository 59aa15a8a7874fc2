"""Runs each law on many seeds: the first few by default, or fresh ones for as long as one likes.

A law draws one case from `rng`. Its `seeds` mark says how many it takes in a plain run.
"""

import inspect
import itertools
import secrets
import time
import traceback
import warnings
import zlib

import numpy as np
import pytest

import householder as hh
from householder._kernels.entry.householder_team import StaleKernelsError
from householder._runtime import isa

TRIED = pytest.StashKey[int]()


def pytest_addoption(parser):
    group = parser.getgroup("laws")
    group.addoption("--minutes", type=float, help="run the laws for so long, on fresh seeds")
    group.addoption("--seed", type=int, help="run the laws on this seed; with --minutes, from it")


def pytest_configure(config):
    config.addinivalue_line("markers", "seeds(count): a law, and its cases in a plain run")


def pytest_terminal_summary(terminalreporter, config):
    if config.getoption("minutes") and TRIED in config.stash:
        terminalreporter.line(f"The laws were tried on {config.stash[TRIED]:,} cases.")


def seeds_of(law):
    """A long run gives each law the same time, and each process of pytest-xdist all of it."""
    minutes, seed = law.config.getoption("minutes"), law.config.getoption("seed")
    if not minutes:
        return range(*law.get_closest_marker("seeds").args) if seed is None else [seed]
    processes = getattr(law.config, "workerinput", {}).get("workercount", 1)
    end = time.monotonic() + 60 * minutes * processes / len(law.session.items)
    seeds = itertools.count(secrets.randbelow(10**12) if seed is None else seed)
    return itertools.takewhile(lambda _: time.monotonic() < end, seeds)


def try_seed(law, seed):
    """The seed picks the instruction set too, and with the law's name, the case."""
    arguments = {name: law.funcargs[name] for name in inspect.signature(law.obj).parameters}
    arguments["rng"] = np.random.default_rng([seed, zlib.crc32(law.name.encode())])
    earlier = isa.current
    isa.select(isa.available[seed % len(isa.available)])
    try:
        with warnings.catch_warnings():
            # Random data may well deserve the package's warnings. The laws judge its results.
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("ignore", hh.ConvergenceWarning)
            warnings.simplefilter("ignore", np.exceptions.RankWarning)
            law.obj(**arguments)
    finally:
        isa.select(earlier)


@pytest.fixture
def rng():
    """Stands for the generator that each seed brings."""


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    law, config, failures = pyfuncitem, pyfuncitem.config, []
    if not law.get_closest_marker("seeds"):
        return None
    if config.getoption("seed") is not None and not config.getoption("minutes"):
        try_seed(law, config.getoption("seed"))  # with its traceback, and `--pdb`
        return True
    tried = 0
    for seed in seeds_of(law):
        try:
            try_seed(law, seed)
        except StaleKernelsError:  # a declared partial build lacks the type that was drawn
            continue
        except Exception as error:
            said = "".join(traceback.format_exception_only(error)).strip()
            failures.append(f'pytest "{law.nodeid}" --seed {seed}\n{said}')
        tried += 1
    config.stash[TRIED] = config.stash.get(TRIED, 0) + tried
    if not tried:
        pytest.skip("no case could be tried")
    if failures:
        heading = f"broken on {len(failures)} seeds; each command repeats one"
        pytest.fail("\n\n".join([heading, *failures]), pytrace=False)
    return True
