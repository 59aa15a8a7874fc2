"""A hook for tests and benchmarks, which forces and reports the kernels' routes."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import NamedTuple

from .._kernels.base.options import Option
from .._kernels.entry.householder_team import watch_routes
from .isa import build_modules


class Taken(NamedTuple):
    route: str
    options: frozenset[str]


@cache
def _names(bits: int) -> frozenset[str]:
    return frozenset(option.name for option in Option if bits >> option & 1)


def supported_options() -> dict[str, frozenset[str]]:
    """For each route, in the order of the table."""
    return {name: _names(bits) for name, bits in import_module(build_modules()[0]).routes()}


@contextmanager
def routes(forced: str | None = None) -> Iterator[list[Taken]]:
    """List, once the block has ended, the route of each job in it. It sees every thread.

    A forced route gets all jobs of its operation; one that it cannot do is a NotImplementedError.
    Windows keep their only route, since other fits fall back on it.
    """
    names = list(supported_options())
    jobs: list[tuple[int, int]] = []
    taken: list[Taken] = []
    watch_routes(0 if forced is None else names.index(forced) + 1, jobs)
    try:
        yield taken
    finally:
        watch_routes(0, None)
        taken += [Taken(names[route - 1], _names(bits)) for route, bits in jobs if route]
