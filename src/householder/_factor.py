"""The result of `slogdet`. Stored pickles name this class by this module, so it stays in it."""

from typing import NamedTuple

from ._inputs.arrays import Array


class SlogdetResult(NamedTuple):
    sign: Array
    logabsdet: Array
