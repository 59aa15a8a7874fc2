"""Detects the CPU's instruction sets, and holds the builds in use."""

from cpython.pycapsule cimport PyCapsule_GetPointer

from ..base.job cimport Runner
from ..base.views cimport Kind

cdef extern from "cpu.h":
    bint runs_avx512()
    bint runs_avx2()
    bint runs_neon()

cdef Runner builds[4]


cdef Runner build_for(Kind kind) noexcept nogil:
    """Look up what `install` has stored."""
    return builds[<int>kind]


def supported():
    """The instruction sets that this CPU runs, best first."""
    runs = {"avx512": runs_avx512(), "avx2": runs_avx2(), "neon": runs_neon(), "baseline": True}
    return [name for name in runs if runs[name]]


def install(capsules):
    """Use these builds for the four working types. None stands for a stale one."""
    for kind in range(4):
        builds[kind] = NULL
        if capsules[kind] is not None:
            builds[kind] = <Runner>PyCapsule_GetPointer(capsules[kind], "householder build")
