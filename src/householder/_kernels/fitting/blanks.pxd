"""Recognises the systems that need no arithmetic: a matrix of zeros, or NaN in the data.

A reduced tile shows where to look, but its zeros may come from underflow and its NaN from overflow.
So the caller's entries are read again, and they alone decide. What they leave in doubt, such as
Inf, takes the general way.
"""

from ..base.tasks cimport Team, stopped
from ..base.views cimport View, isize
from ..simd.pack cimport *
from ..tiles.gather cimport gather
from ..tiles.tile cimport Lanes

cdef enum:
    SCANNED_ROWS = 16  # at a time
    SCANNED_COLUMNS = 4

# The rows that the lanes stand for.
ctypedef struct Scan:
    const Lanes* lanes
    isize rows
    const View* weights  # a row of weight 0 counts as zeros; they may be absent
    Team* team

# What some columns of those rows hold.
ctypedef struct Contents:
    mask zero, nan  # all entries are 0; some entry is NaN


cdef inline outlined scan_columns(
    const Scan* scan, const View* view, isize first, isize columns, unsigned wanted, Contents* found
) noexcept nogil:
    """Find the contents of so many columns from `first` on. Only the wanted lanes count."""
    cdef pack block[SCANNED_ROWS * SCANNED_COLUMNS]
    cdef pack weights[SCANNED_ROWS]
    cdef bint weighted = scan.weights.data != NULL
    cdef Lanes lanes = scan.lanes[0]
    cdef reals line, total = splat(0)
    cdef isize i, j, c, width, rows, row = 0
    # The sum of the entries' sizes is NaN only if one of them is, and 0 only if all are.
    while row < scan.rows and wanted & bits(total == total):
        rows, lanes.column = min(scan.rows - row, <isize>SCANNED_ROWS), 0
        if weighted:
            gather(scan.weights, &lanes, row, rows, 1, weights, 1)
        for c from 0 <= c < columns by SCANNED_COLUMNS:
            width, lanes.column = min(columns - c, <isize>SCANNED_COLUMNS), first + c
            gather(view, &lanes, row, rows, width, block, width)
            for i in range(rows):
                line = modulus_bound(block[i * width])
                for j in range(1, width):
                    line = line + modulus_bound(block[i * width + j])
                total = total + (keep(~(weights[i].re == splat(0)), line) if weighted else line)
        row += rows
        if row % 65536 == 0 and stopped(scan.team):
            break
    found.zero, found.nan = total == splat(0), ~(total == total)
