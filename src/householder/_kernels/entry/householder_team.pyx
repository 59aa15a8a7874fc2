"""Runs a job with the GIL released: finds it scratch and threads, and watches for Ctrl-C.

threadpoolctl finds libraries by their file names, which is why this one has so long a name.

Once Python is exiting, it ends any daemon thread that asks for the GIL, and the job on that
thread's stack goes with it. So a caller never asks for the GIL while pool threads are in its
tasks, unless it is the main thread.
"""

cimport cython
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pystate cimport PyThreadState, PyThreadState_Get
from libcpp.atomic cimport atomic

from ..base.job cimport ASK_AGAIN, CURVE, DECLINED, Job, Runner, Shape
from ..base.options cimport WINDOWS, has
from ..base.tasks cimport Task, Team
from ..base.views cimport Kind, isize
from .dispatch cimport build_for
from .float_state cimport FloatState, enter_default_mode, restore_float_state, run_build
from .limits cimport (
    MOST_ENTRIES,
    MOST_PRODUCTS,
    MOST_SYSTEM_ENTRIES,
    Demand,
    demand_of,
    is_empty,
    is_too_large,
)
from .tuning cimport SIGNAL_INTERVAL, SMALL_JOB, SMALL_SCRATCH

import numpy as np

from ..._runtime import threads as pool
from ..base.options import Option as OptionNames

cdef extern from "Python.h" nogil:
    PyThreadState* PyEval_SaveThread()
    void PyEval_RestoreThread(PyThreadState*)

cdef extern from "pythread.h" nogil:
    ctypedef void* PyThread_type_lock
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock)
    int PyThread_acquire_lock(PyThread_type_lock, int wait)
    int PyThread_acquire_lock_timed(PyThread_type_lock, long long microseconds, int interruptible)
    void PyThread_release_lock(PyThread_type_lock)
    unsigned long PyThread_get_thread_ident()

cdef extern from "clock.h" nogil:
    long long microseconds()

cdef enum:
    ALIGNMENT = 64

ctypedef struct WatchedTeam:
    Team team
    void* watch
    PyThreadState* caller


@cython.final
cdef class Watch:
    """Holds the exception, usually KeyboardInterrupt, that is to end a job."""
    cdef atomic[int] stop
    cdef bint hears_signals  # only the main thread does
    cdef unsigned long caller
    cdef long long next_look
    cdef object error
    cdef Round tasks  # the latest, kept alive here while the caller has no GIL

    cdef void fail(self, error) noexcept:
        if self.error is None:
            self.error = error
        self.stop.store(True)

    cdef void look(self) noexcept with gil:
        """Run Python's signal handlers, and keep what they raise."""
        try:
            PyErr_CheckSignals()
        except BaseException as error:
            self.fail(error)
        self.next_look = microseconds() + SIGNAL_INTERVAL

    cdef bint stopped(self) noexcept nogil:
        if (
            self.hears_signals and PyThread_get_thread_ident() == self.caller
            and microseconds() > self.next_look
        ):
            self.look()
        return self.stop.load()


cdef PyThread_type_lock new_held_lock() except NULL:
    cdef PyThread_type_lock lock = PyThread_allocate_lock()
    if lock == NULL:
        raise MemoryError("no lock is left for householder's threads")
    PyThread_acquire_lock(lock, True)
    return lock


cdef void free_lock(PyThread_type_lock lock) noexcept:
    if lock != NULL:
        PyThread_acquire_lock(lock, False)  # it may be held or not, and must end up released
        PyThread_release_lock(lock)
        PyThread_free_lock(lock)


@cython.final
cdef class Round:
    """Tasks that the caller does with whichever pool threads arrive before they run out.

    `door` guards `active` and `closed`. It stays shut until the caller has given up the GIL.
    """
    cdef Team* team
    cdef Task task
    cdef void* context
    cdef char* scratch
    cdef isize count, stride
    cdef atomic[isize] claimed
    cdef int active
    cdef bint closed
    cdef PyThread_type_lock door, finished

    def __cinit__(self):
        self.claimed.store(0)
        self.door = new_held_lock()
        self.finished = new_held_lock()

    def __dealloc__(self):
        free_lock(self.door)
        free_lock(self.finished)

    cdef void work(self, isize thread) noexcept nogil:
        cdef isize index = self.claimed.fetch_add(1)
        while index < self.count and not team_stopped(self.team):
            self.task(self.context, index, self.scratch + thread * self.stride)
            index = self.claimed.fetch_add(1)

    cdef bint enter(self) noexcept nogil:
        PyThread_acquire_lock(self.door, True)
        cdef bint admitted = not self.closed
        self.active += 1 if admitted else 0
        PyThread_release_lock(self.door)
        return admitted

    cdef void leave(self) noexcept nogil:
        PyThread_acquire_lock(self.door, True)
        self.active -= 1
        if self.closed and self.active == 0:
            PyThread_release_lock(self.finished)
        PyThread_release_lock(self.door)

    def __call__(self, isize thread):
        cdef FloatState saved
        with nogil:
            if self.enter():
                enter_default_mode(&saved)  # a thread inherits the mode of the one that starts it
                self.work(thread)
                restore_float_state(&saved)
                self.leave()

    cdef void lead(self) noexcept nogil:
        """The caller's part: open the door, work, close it, and wait for those who came in."""
        self.active = 1
        PyThread_release_lock(self.door)
        self.work(0)
        PyThread_acquire_lock(self.door, True)
        self.closed = True
        PyThread_release_lock(self.door)
        self.leave()
        # No exception can end this wait, so the scratch and arrays outlive every task.
        while PyThread_acquire_lock_timed(self.finished, SIGNAL_INTERVAL, False) != 1:
            team_stopped(self.team)


cdef bint team_stopped(Team* team) noexcept nogil:
    return (<Watch>(<WatchedTeam*>team).watch).stopped()


cdef void* announce_round(
    Team* team, Task task, void* context, isize count, isize threads, char* scratch, isize stride
) noexcept with gil:
    """A Round that the pool has been asked to join, or NULL."""
    cdef Watch watch = <Watch>(<WatchedTeam*>team).watch
    cdef Round tasks = None
    try:
        tasks = watch.tasks = Round.__new__(Round)
        tasks.team, tasks.task, tasks.context, tasks.count = team, task, context, count
        tasks.scratch, tasks.stride = scratch, stride
        pool.enlist(tasks, threads)
    except BaseException as error:
        watch.fail(error)
    return NULL if tasks is None else <void*>tasks


cdef void team_share(
    Team* team, Task task, void* context, isize count, isize threads, char* scratch, isize stride
) noexcept nogil:
    """The `share` of a WatchedTeam: run the tasks on the calling thread and the pool's."""
    # `with gil` alone would look this thread up in an interpreter that may be gone.
    PyEval_RestoreThread((<WatchedTeam*>team).caller)
    cdef void* tasks = announce_round(team, task, context, count, threads, scratch, stride)
    PyEval_SaveThread()
    if tasks != NULL:
        (<Round>tasks).lead()


cdef char* aligned(void* start) noexcept nogil:
    return <char*>start + (-<size_t>start & (ALIGNMENT - 1))


cdef bint execute_small(Job* job, Runner build) noexcept:
    """Try a job on this thread with the GIL held, and return whether SMALL_SCRATCH was enough."""
    cdef Team alone = Team(1, NULL, NULL)
    cdef void* memory = PyMem_Malloc(SMALL_SCRATCH + ALIGNMENT)
    cdef bint done = False
    job.team = &alone
    if memory != NULL:
        done = 0 <= run_build(build, job, aligned(memory), SMALL_SCRATCH) <= SMALL_SCRATCH
        PyMem_Free(memory)
    return done


cdef str describe_size(const Job* job):
    cdef Shape shape = job.shape
    return (
        f"a batch of {shape.systems} with matrices of shape ({shape.m}, {shape.n}) and {shape.k} "
        "further columns"
    )


cdef int refuse_size(const Job* job) except -1:
    """Raise the ValueError that says which limit the job exceeds."""
    cdef Demand demand = demand_of(job)
    if demand.entries > MOST_ENTRIES:
        amount, limit, unit = demand.entries, MOST_ENTRIES, "entries"
    elif demand.products > MOST_PRODUCTS:
        amount, limit, unit = demand.products, MOST_PRODUCTS, "multiply-adds"
    else:
        amount, limit, unit = demand.system_entries, MOST_SYSTEM_ENTRIES, "entries in one system"
    raise ValueError(
        f"{describe_size(job)} is too large: it comes to {amount:.3g} {unit}, and the limit for "
        f"one call is {limit:.3g}"
    )


cdef object allocate_scratch(const Job* job, isize size):
    try:
        return np.empty(size + ALIGNMENT, np.uint8)
    except MemoryError:
        raise MemoryError(
            f"{describe_size(job)} needs {size / 1e9:.3g} GB of scratch, which is beyond the "
            "limit of this process's memory"
        ) from None


class StaleKernelsError(ImportError):
    """A partial build has left these kernels older than their source."""


cdef int forced_route = 0
cdef list routes_taken = None


def watch_routes(int route, list taken):
    """For tests: force a route, counted from 1, and list each job's route and options."""
    global forced_route, routes_taken
    forced_route, routes_taken = route, taken


cdef int execute(Job* job, Kind kind, object workers) except -1:
    """Run the job on the build for its type, and note its route if a test is watching."""
    cdef Runner build = build_for(kind)
    if build == NULL:
        raise StaleKernelsError("the kernels for this type are stale or were not built; rebuild")
    job.forced_route = 0 if has(job.options, WINDOWS) else forced_route
    run_with_team(job, build, workers)
    if routes_taken is not None:
        routes_taken.append((job.route, job.options))
    return 0


cdef bint is_declined(Job* job, Kind kind) noexcept:
    """Whether every route declines the job. It runs nothing, and leaves all errors to execute."""
    cdef Runner build = build_for(kind)
    cdef Team alone = Team(1, NULL, NULL)
    if build == NULL or is_empty(job) or is_too_large(job):
        return False
    job.team, job.forced_route = &alone, forced_route
    return run_build(build, job, NULL, -1) == DECLINED


cdef isize run_in_scratch(Job* job, Runner build) except? -1:
    """Measure and allocate the job's scratch, then run it. Returns what the Runner does."""
    cdef Py_buffer buffer
    cdef isize needed = run_build(build, job, NULL, -1)
    if needed == DECLINED:
        names = [which.name for which in OptionNames if job.options >> <int>which & 1]
        raise NotImplementedError(f"no route takes {describe_size(job)} with options {names}")
    scratch = allocate_scratch(job, needed)
    PyObject_GetBuffer(scratch, &buffer, PyBUF_WRITABLE)
    with nogil:
        needed = run_build(build, job, aligned(buffer.buf), needed)
    PyBuffer_Release(&buffer)
    return needed


cdef int run_with_team(Job* job, Runner build, object workers) except -1:
    """Run the job on up to `workers` threads, and raise whatever has stopped it."""
    cdef Shape shape = job.shape
    cdef double size = (
        (shape.systems + 1.0) * (shape.m + 1.0) * (shape.n + 1.0) * (1.0 + shape.n + shape.k)
    )
    cdef WatchedTeam team
    if workers is not None:
        workers = pool.check_workers(workers)
    # The size of a curve says nothing of how long its model or its search will take.
    if is_empty(job) or size < SMALL_JOB and job.operation != CURVE and execute_small(job, build):
        return 0
    if is_too_large(job):
        refuse_size(job)
    cdef Watch watch = Watch.__new__(Watch)
    watch.stop.store(False)
    watch.caller, watch.next_look = PyThread_get_thread_ident(), microseconds() + SIGNAL_INTERVAL
    watch.hears_signals = pool.on_main_thread()
    team.team = Team(pool.team_size(workers), team_share, team_stopped)
    team.watch, team.caller = <void*>watch, PyThreadState_Get()
    job.team = &team.team
    job.may_ask_again = True
    if run_in_scratch(job, build) == ASK_AGAIN:
        job.may_ask_again = False
        run_in_scratch(job, build)
    if watch.error is not None:
        error, watch.error = watch.error, None
        raise error
    return 0
