"""Passes over the rows' labels and times: hashing, counting, and finding where windows start."""

cimport cython
from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.object cimport Py_EQ, PyObject, PyObject_RichCompareBool
from libc.stdint cimport int64_t, uint16_t, uint32_t, uint64_t, uint8_t

from ..base.views cimport isize
from .tuning cimport HASHED_ROWS

import numpy as np

# Cython's own declaration returns a long, which on Windows holds half of a hash.
cdef extern from "Python.h":
    Py_hash_t PyObject_Hash(object key) except -1

ctypedef fused word:
    uint8_t
    uint16_t
    uint32_t
    uint64_t

ctypedef fused time:
    int64_t
    double

cdef enum Comparison:  # how keys are told apart
    BY_HASH
    BY_WORDS

cdef uint64_t MIXER = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio: it spreads even steps
cdef uint32_t EMPTY = 0xFFFFFFFF


cdef inline int look_for_interrupt(isize row) except -1:
    return PyErr_CheckSignals() if row & 0xFFFF == 0 else 0


cdef inline uint64_t mixed(uint64_t hashed, uint64_t more) noexcept:
    return ((hashed ^ hashed >> 32) + more) * MIXER


@cython.final
cdef class Table:
    """The distinct keys so far, numbered as they came. It is never more than half full."""

    cdef uint32_t[::1] slots  # their numbers
    cdef uint64_t[::1] hashes
    cdef isize[::1] examples  # the first row that has each
    cdef isize count
    cdef int shift

    def __init__(self):
        self.hashes, self.examples = np.empty(1, np.uint64), np.empty(1, np.intp)
        self.grow(10)

    cdef inline size_t first_slot(self, uint64_t hashed) noexcept:
        return hashed >> self.shift

    cdef inline size_t next_slot(self, size_t slot, uint64_t hashed) noexcept:
        """Each key has a step of its own, so that those which collide do not pile up."""
        return (slot + (mixed(hashed, 0) >> self.shift | 1)) & (self.slots.shape[0] - 1)

    cdef int grow(self, int bits) except -1:
        cdef isize number, room = <isize>1 << (bits - 1)
        cdef size_t slot
        if bits > 32:
            raise ValueError(f"groups may have at most {self.count:,} distinct labels")
        self.slots, self.shift = np.full(2 * room, EMPTY, np.uint32), 64 - bits
        self.hashes = np.pad(self.hashes, (0, room - len(self.hashes)))
        self.examples = np.pad(self.examples, (0, room - len(self.examples)))
        for number in range(self.count):
            slot = self.first_slot(self.hashes[number])
            while self.slots[slot] != EMPTY:
                slot = self.next_slot(slot, self.hashes[number])
            self.slots[slot] = <uint32_t>number
        return 0

    cdef isize add(self, size_t slot, uint64_t hashed, isize row) except -1:
        self.slots[slot] = <uint32_t>self.count
        self.hashes[self.count], self.examples[self.count] = hashed, row
        self.count += 1
        if self.count == self.hashes.shape[0]:
            self.grow(65 - self.shift)
        return self.count - 1


cdef inline bint same_words(const word* first, const word* second, isize count) noexcept:
    cdef word differences = 0
    cdef isize i
    for i in range(count):
        differences |= first[i] ^ second[i]
    return differences == 0


cdef object number_rows(const word[:, :] keys, Comparison comparison, uint32_t[::1] numbers):
    """Fill in each row's number, and return the first row that has each.

    Hashes are found some rows ahead, so that the look-ups' cache misses overlap.
    """
    cdef Table table = Table()
    cdef uint64_t hashes[HASHED_ROWS]
    cdef isize i, start, row, rows = keys.shape[0]
    cdef uint64_t hashed
    cdef uint32_t number
    cdef size_t slot
    for start from 0 <= start < rows by HASHED_ROWS:
        look_for_interrupt(start)
        for row in range(start, min(start + HASHED_ROWS, rows)):
            hashed = 0
            for i in range(keys.shape[1]):
                hashed = mixed(hashed, keys[row, i])
            hashes[row - start] = hashed
        for row in range(start, min(start + HASHED_ROWS, rows)):
            hashed = hashes[row - start]
            slot = table.first_slot(hashed)
            number = table.slots[slot]
            while number != EMPTY and (
                table.hashes[number] != hashed or comparison == BY_WORDS
                and not same_words(&keys[row, 0], &keys[table.examples[number], 0], keys.shape[1])
            ):
                slot = table.next_slot(slot, hashed)
                number = table.slots[slot]
            numbers[row] = number if number != EMPTY else <uint32_t>table.add(slot, hashed, row)
    return np.asarray(table.examples[: table.count])


def number_words(const word[:, :] keys):
    """Number the distinct rows; return each row's number, and the first row that has each.

    A row's words must be contiguous. It is quicker to trust the hashes and check afterwards. No
    two single words share one.
    """
    cdef uint32_t[::1] numbers = np.empty(keys.shape[0], np.uint32)
    cdef isize row, width = keys.shape[1]
    examples = number_rows(keys, BY_HASH, numbers)
    cdef const word[:, ::1] distinct = np.ascontiguousarray(np.asarray(keys)[examples])
    if width > 1:
        for row in range(keys.shape[0]):
            look_for_interrupt(row)
            if not same_words(&keys[row, 0], &distinct[numbers[row], 0], width):
                return np.asarray(numbers), number_rows(keys, BY_WORDS, numbers)
    return np.asarray(numbers), examples


def find_examples(const uint32_t[::1] numbers, isize count):
    """A row that has each number below `count`, or -1."""
    cdef isize[::1] examples = np.full(count, -1, np.intp)
    cdef isize row
    for row in range(numbers.shape[0]):
        look_for_interrupt(row)
        examples[numbers[row]] = row
    return np.asarray(examples)


cdef inline object item_at(const Py_buffer* items, isize row):
    return <object>(<PyObject**>(<char*>items.buf + row * items.strides[0]))[0]


def number_objects(keys):
    """As number_words, for a vector of objects, by Python's hash and equality."""
    cdef Table table = Table()
    cdef uint32_t[::1] numbers = np.empty(len(keys), np.uint32)
    cdef uint64_t hashed
    cdef uint32_t number
    cdef size_t slot
    cdef isize row
    cdef Py_buffer items  # a typed memoryview of objects would refuse a read-only array
    PyObject_GetBuffer(keys, &items, PyBUF_RECORDS_RO)
    try:
        for row in range(numbers.shape[0]):
            look_for_interrupt(row)
            key = item_at(&items, row)
            hashed = mixed(0, <uint64_t>PyObject_Hash(key))
            slot = table.first_slot(hashed)
            while True:
                number = table.slots[slot]
                if number == EMPTY:
                    number = <uint32_t>table.add(slot, hashed, row)
                    break
                if table.hashes[number] == hashed and PyObject_RichCompareBool(
                    key, item_at(&items, table.examples[number]), Py_EQ
                ):
                    break
                slot = table.next_slot(slot, hashed)
            numbers[row] = number
    finally:
        PyBuffer_Release(&items)
    return np.asarray(numbers), np.asarray(table.examples[: table.count])


def sort_rows(const uint32_t[::1] numbers, const isize[::1] ranks, isize count):
    """A stable counting sort by `ranks[numbers]`, which are below `count`.

    Returns where each rank starts, then the end; and the order, or None if they are in order.
    """
    cdef isize[::1] order, places, bounds = np.zeros(count + 1, np.intp)
    cdef isize row, rank, previous = 0
    cdef bint shuffled = False
    for row in range(numbers.shape[0]):
        look_for_interrupt(row)
        rank = ranks[numbers[row]]
        bounds[rank + 1] += 1
        shuffled, previous = shuffled | (rank < previous), rank
    starts = np.cumsum(bounds)
    if not shuffled:
        return starts, None
    places, order = starts.copy(), np.empty(numbers.shape[0], np.intp)
    for row in range(numbers.shape[0]):
        look_for_interrupt(row)
        rank = ranks[numbers[row]]
        order[places[rank]] = row
        places[rank] += 1
    return starts, np.asarray(order)


def find_window_starts(const time[::1] by, span, const isize[::1] bounds, isize[::1] firsts):
    """Fill in the first row j of each row i's group that has `by[j] > by[i] - span`.

    Whole times reach back `span - 1` at most, which may be any unsigned 64-bit number. Returns the
    first row at which `by` decreases within a group, or -1.
    """
    cdef uint64_t oldest = min(span - 1, 2**64 - 1) if time is int64_t else 0
    cdef double length = span if time is double else 0
    cdef isize group, row, first
    for group in range(bounds.shape[0] - 1):
        first = bounds[group]
        for row in range(bounds[group], bounds[group + 1]):
            look_for_interrupt(row)
            if row > bounds[group] and by[row] < by[row - 1]:
                return row
            if time is int64_t:
                while <uint64_t>by[row] - <uint64_t>by[first] > oldest:
                    first += 1
            else:  # a span too short to change by[row] still holds its ties
                while by[first] <= by[row] - length and by[first] < by[row]:
                    first += 1
            firsts[row] = first
    return -1


def cut_segments(const isize[::1] firsts, isize longest):
    """Cut the windows into segments of up to `longest`, which all hold the segment's first row.

    Returns where each segment starts, and then the end.
    """
    cdef isize[::1] starts = np.empty(firsts.shape[0] + 1, np.intp)
    cdef isize row, count = 0, start = -1
    for row in range(firsts.shape[0]):
        if firsts[row] > start or row - start == longest:
            starts[count] = start = row
            count += 1
    starts[count] = firsts.shape[0]
    return np.array(starts[: count + 1])
