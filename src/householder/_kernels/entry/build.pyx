"""The module of one type and instruction set, into which the other units are linked."""

from cpython.mem cimport PyMem_RawMalloc
from cpython.pycapsule cimport PyCapsule_New

from ..base.arena cimport permit
from ..base.job cimport Job
from ..base.views cimport isize
from .routes cimport Route, Routes, choose_route, list_routes

cdef Routes table
list_routes(&table)
table.first = <Route*>PyMem_RawMalloc(table.count * sizeof(Route))
if table.first == NULL:
    raise MemoryError()
list_routes(&table)


cdef isize run_job(Job* job, char* scratch, isize capacity) noexcept nogil:
    """The Runner of this build, which finds the job a route."""
    job.run = run_job
    cdef isize needed = choose_route(&table, job, scratch, capacity) if job.shape.systems else 0
    if capacity > 0:
        permit(scratch, capacity)
    return needed


def routes():
    """Each route's name, and the bits of the options that it supports."""
    return [(table.first[i].name.decode(), table.first[i].options) for i in range(table.count)]


build = PyCapsule_New(<void*>run_job, "householder build", NULL)
