"""A tape, and the request for its values or derivatives at given points.

Row slots are numbered from 0 up, and uniform slot i has the number ~i. The first uniform slots hold
the parameters, and the next the constants.
"""

from ..base.job cimport Job
from ..base.views cimport View, isize

ctypedef public struct Instruction:
    int code  # a Code
    int target
    int operands[3]  # those that the operation does not read are valid slots too

ctypedef public struct TapeInput:
    View values  # doubles; for a uniform slot, only the first row is read
    isize slot  # no instruction writes to it

ctypedef public struct Tape:
    # First come the uniform instructions, then those for the values, then for the derivatives.
    const Instruction* instructions
    isize uniform_end, values_end, length
    const int* results  # the slot of each parameter's derivative, and then that of the value
    const double* constants
    const TapeInput* inputs
    isize constant_count, input_count
    isize uniform_slots, row_slots
    double row_cycles  # roughly, for the value and the derivatives of one row of one tile

ctypedef struct TapeRequest:
    Job job
    const Tape* tape
    const isize* owners  # the system of each point
    View parameters  # one row for each point
    bint derivatives
    View out  # a column for the values or, with `derivatives`, for each parameter
