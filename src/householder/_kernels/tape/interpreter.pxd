"""Runs a tape on a tile of systems. Its functions are called in the order of their declarations."""

from ..base.arena cimport Arena
from ..base.views cimport isize
from ..simd.pack cimport *
from .request cimport Tape

# A block's rows of one result: row i is at[i * step].
ctypedef public struct Column:
    pack* at
    isize step  # 1, or 0 if it does not vary along the rows

ctypedef public struct TapeStep:
    isize code
    pack* target
    Column a, b, c

ctypedef public struct Interpreter:
    # The derivative for each parameter, then the value at [n]. Their addresses never change. They
    # must only be read, since they may be one another, an input or a constant.
    Column* results
    const Tape* tape
    TapeStep* steps
    pack* uniform_slots
    pack* row_slots
    isize n, slot_rows
    const isize* systems
    isize first, count  # the rows that the inputs' slots hold
    bint systems_changed  # since those were read

# Take scratch for blocks of up to `block_rows` rows, and prepare it. If the arena has no base, it
# only measures. The scratch does not grow with m.
cdef extern void lay_out_interpreter(
    Interpreter* interpreter, Arena* arena, const Tape* tape, isize m, isize n, isize block_rows
) noexcept nogil

# Name each lane's system, whenever one changes. All LANES indices must be valid, and stay in place.
cdef extern void load_systems(Interpreter* interpreter, const isize* systems) noexcept nogil

# Take the n parameters, and compute all that is uniform. It must follow each `load_systems`.
cdef extern void set_point(Interpreter* interpreter, const reals* parameters) noexcept nogil

# Fill the results for 1 to `block_rows` rows from `first` on: the value, and if they are wanted
# the derivatives. The value has the same bits either way.
cdef extern void run_tape(
    Interpreter* interpreter, isize first, isize count, bint derivatives
) noexcept nogil
