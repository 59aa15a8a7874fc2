"""Numbers the distinct keys of many rows, and orders rows by number, without comparison sorts."""

from itertools import count
from typing import TypeAlias

import numpy as np

from .entries import Array

# Each row's number, and one row that has each number.
Numbering: TypeAlias = tuple[Array, Array]

_CHUNK = 1 << 15  # rows at a time, so that temporary arrays stay in cache
_MIXER = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio, which spreads evenly spaced keys
_MOST_SLOT_BITS = 20  # a larger table would cost more in cache misses than it saves in rounds


def _spans(rows: int) -> list[slice]:
    return [slice(first, min(first + _CHUNK, rows)) for first in range(0, rows, _CHUNK)]


def look_up(table: Array, codes: Array, first: int = 0) -> Array:
    """`table[codes - first]`, in the least unsigned type."""
    table = table.astype(np.min_scalar_type(table.max(initial=0)))
    result = np.empty(len(codes), table.dtype)
    for span in _spans(len(codes)):
        table.take(np.subtract(codes[span], first, dtype=np.intp), out=result[span], mode="clip")
    return result


def _number_range(keys: Array, least: int, width: int) -> Numbering:
    examples = np.full(width, -1, np.intp)
    for span in _spans(len(keys)):
        examples[np.subtract(keys[span], least, dtype=np.intp)] = np.arange(span.start, span.stop)
    used = examples >= 0
    return look_up(np.cumsum(used) - used, keys, least), examples[used]


def _as_words(keys: Array) -> Array:
    size = next(size for size in (8, 4, 2, 1) if keys.itemsize % size == 0)
    return np.ascontiguousarray(keys).view(f"u{size}").reshape(len(keys), -1)


def _number_bytes(keys: Array) -> Numbering:
    """Each slot of a table goes to the first key that claims it. The rest try another hash."""
    words = _as_words(keys)
    bits = min(len(keys).bit_length() + 1, _MOST_SLOT_BITS)
    owners = np.empty(len(keys), np.intp)  # for each row, the row that stands for its key
    waiting = np.arange(len(keys))
    for attempt in count(1):
        mixer = np.uint64(pow(_MIXER, attempt, 1 << 64))
        table, lost = np.full(1 << bits, -1, np.min_scalar_type(-len(keys))), []
        for span in _spans(len(waiting)):
            rows = waiting[span]
            chunk = words[span] if attempt == 1 else words.take(rows, axis=0)
            hashes = np.zeros(len(rows), np.uint64)
            for word in chunk.T:
                hashes ^= hashes >> 32
                hashes += word
                hashes *= mixer
            slots = (hashes >> (64 - bits)).astype(np.intp)
            found = table.take(slots)
            free = np.flatnonzero(found < 0)
            table[slots[free]] = rows[free]
            found[free] = table.take(slots[free])
            owners[rows] = found
            differ = np.zeros(len(rows), bool)
            differ[np.flatnonzero(words.take(found, axis=0) != chunk) // words.shape[1]] = True
            lost.append(rows[differ])
        waiting = np.concatenate(lost)
        if not len(waiting):
            break
    return _number_range(owners, 0, len(keys))


def number_keys(keys: Array) -> Numbering:
    """Equal numbers mean equal keys. Equal keys that differ in their bytes, as ±0, may get two."""
    if not len(keys) or not keys.itemsize:
        return np.zeros(len(keys), np.uint8), np.arange(min(len(keys), 1))
    if keys.dtype.kind in "OT":
        seen: dict[object, int] = {}
        try:
            owners = np.fromiter(map(seen.setdefault, keys, count()), np.intp, len(keys))
        except TypeError:  # they cannot be hashed, but may still sort
            owners = np.arange(len(keys))
        return _number_range(owners, 0, len(keys))
    if keys.dtype.kind in "biu":
        least, most = int(keys.min()), int(keys.max())
        if most - least <= 2 * len(keys) and max(most, -least) <= np.iinfo(np.intp).max:
            return _number_range(keys, least, most - least + 1)
    return _number_bytes(keys)


def order_by(codes: Array) -> Array:
    """The stable order of unsigned codes. NumPy sorts by counting, up to 16 bits at a time."""
    order = np.argsort(codes.astype(np.uint16, copy=False), kind="stable")
    for shift in range(16, int(codes.max(initial=0)).bit_length(), 16):
        order = order[np.argsort((codes >> shift).astype(np.uint16)[order], kind="stable")]
    return order
