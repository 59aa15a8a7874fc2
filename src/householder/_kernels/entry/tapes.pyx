"""The entry point of traced models, which makes a Tape and runs it at given points."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pyport cimport PY_SSIZE_T_MAX

from ..base.job cimport TAPE, Report, Shape, start_job
from ..base.views cimport FLOAT64, isize, matrices
from ..tape.request cimport Instruction, TapeInput, TapeRequest
from .householder_team cimport execute


cdef class BoundTape:
    """A Program of _curves/tracing/program.py, for m rows.

    Each input is a slot and its doubles, with a row for each system or one row for all. None of
    their axes is empty.
    """

    def __init__(self, program, inputs, isize m):
        cdef bytes instructions = program.instructions, results = program.results
        cdef bytes constants = program.constants
        self.arrays = (instructions, results, constants, tuple(inputs))
        self.m, self.n, self.systems = m, len(results) // sizeof(int) - 1, PY_SSIZE_T_MAX
        self.tape.instructions = <const Instruction*><const char*>instructions
        self.tape.length = len(instructions) // sizeof(Instruction)
        self.tape.uniform_end, self.tape.values_end = program.uniform_end, program.values_end
        self.tape.results = <const int*><const char*>results
        self.tape.constants = <const double*><const char*>constants
        self.tape.constant_count = len(constants) // sizeof(double)
        self.tape.uniform_slots, self.tape.row_slots = program.uniform_slots, program.row_slots
        self.tape.row_cycles = program.row_cycles
        self.inputs = <TapeInput*>PyMem_Malloc(len(inputs) * sizeof(TapeInput))
        if self.inputs == NULL:
            raise MemoryError()
        self.tape.inputs, self.tape.input_count = self.inputs, len(inputs)

        cdef const double[:, :] values
        cdef isize i, slot, stride
        for i, (slot, values) in enumerate(inputs):
            if slot >= 0 and values.shape[1] != m:
                raise ValueError(f"a predictor has {values.shape[1]} rows, but was traced with {m}")
            stride = values.strides[0] if values.shape[0] > 1 else 0
            if stride:
                self.systems = min(self.systems, values.shape[0])
            self.inputs[i].slot = slot
            self.inputs[i].values = matrices(
                &values[0, 0], FLOAT64, values.shape[1], stride, values.strides[1], 0
            )

    def __dealloc__(self):
        PyMem_Free(self.inputs)

    def evaluate(
        self, const isize[::1] owners, const double[:, :] parameters, double[:, :, :] out,
        bint derivatives, workers,
    ):
        """Write the values at k points to `out`, (1, k, m), or else the derivatives, (n, k, m).

        `parameters` is (n, k), and `owners` gives each point's system. No axis is empty.
        """
        cdef isize point, k = owners.shape[0], columns = self.n if derivatives else 1
        if (
            parameters.shape[0] != self.n or parameters.shape[1] != k or out.shape[0] != columns
            or out.shape[1] != k or out.shape[2] != self.m
        ):
            raise ValueError("the shapes of the points do not match the traced model")
        for point in range(k):
            if not 0 <= owners[point] < self.systems:
                raise IndexError(f"there is no system {owners[point]} in this block")
        cdef TapeRequest request
        cdef Report report
        start_job(&request.job, sizeof(TapeRequest), TAPE, &report)
        request.job.shape = Shape(k, self.m, self.n, 1)
        request.tape, request.owners, request.derivatives = &self.tape, &owners[0], derivatives
        request.parameters = matrices(
            &parameters[0, 0], FLOAT64, 1, parameters.strides[1], 0, parameters.strides[0]
        )
        request.out = matrices(
            &out[0, 0, 0], FLOAT64, self.m, out.strides[1], out.strides[2], out.strides[0]
        )
        execute(&request.job, FLOAT64, workers)
