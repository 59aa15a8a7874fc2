"""Cuts a batch into blocks, so that temporary arrays do not grow with it."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from .._inputs.arrays import Array
from .._inputs.shapes import Shape

Block: TypeAlias = tuple[slice, ...]  # empty for the whole batch

_BLOCK_BYTES = 1 << 24  # enough work that the calls and the threads' start cost little


def blocks(batch: Shape, system_bytes: int) -> Iterator[Block]:
    room = max(1, _BLOCK_BYTES // max(1, system_bytes))
    if math.prod(batch) <= room:
        return iter([()])
    cuts = []
    for length in reversed(batch):
        cuts.append([slice(start, start + room) for start in range(0, length, room)])
        room = max(1, room // length)
    return itertools.product(*reversed(cuts))


def part(array: Array, block: Block, core: int) -> Array:
    """A view of one block. The last `core` axes stay whole, and so do broadcast ones."""
    if not block:
        return array
    own = block[len(block) + core - array.ndim :]
    cuts = (slice(None) if n == 1 else cut for cut, n in zip(own, array.shape, strict=False))
    index: Any = (*cuts, ...)
    return np.asarray(array[index])
