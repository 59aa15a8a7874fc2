"""Detects the CPU's instruction sets, and holds the engines in use."""

from cpython.pycapsule cimport PyCapsule_GetPointer

from ..base.job cimport Runner
from ..base.views cimport Kind

cdef extern from "cpu.h":
    bint runs_avx512()
    bint runs_avx2()
    bint runs_neon()

cdef Runner engines[4]


cdef Runner engine_for(Kind kind) noexcept nogil:
    return engines[<int>kind]


def supported():
    """The instruction sets that this CPU runs, best first."""
    runs = {"avx512": runs_avx512(), "avx2": runs_avx2(), "neon": runs_neon(), "baseline": True}
    return [name for name in runs if runs[name]]


def install(capsules):
    """Use these engines for the four working types. None stands for a stale one."""
    for kind in range(4):
        engines[kind] = NULL
        if capsules[kind] is not None:
            engines[kind] = <Runner>PyCapsule_GetPointer(capsules[kind], "householder engine")
