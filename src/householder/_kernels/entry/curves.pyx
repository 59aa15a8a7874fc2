"""The entry point of the nonlinear fits, which keeps their state between calls of a model."""

cimport cython
from libc.stdint cimport int64_t, uint8_t

from ..base.arena cimport CACHE_LINE, round_up
from ..base.job cimport CURVE, Job, Report, Shape, start_job
from ..base.tasks cimport Team
from ..base.views cimport FLOAT64, View, isize, matrices
from ..curves.request cimport DEVIANCE, ROBUST_LOSS, Calls, CurveRequest, CurveResults
from ..iterative.request cimport LossKind
from .dispatch cimport build_for
from .float_state cimport run_build
from .householder_team cimport execute
from .tapes cimport BoundTape

import numpy as np

cdef enum:
    WIDEST_TILE = 8  # lanes of doubles, in any instruction set
    SHORT_ROUND = 50_000_000  # multiply-adds; Ctrl-C can wait for its end


cdef View of_rows(const double[:, :] array) noexcept:
    """Return a view in which each row of the array is one system's column."""
    return matrices(&array[0, 0], FLOAT64, array.shape[1], array.strides[0], array.strides[1], 0)


@cython.final
cdef class Searches:
    """One search for each of some systems. The fields are those of curves/request.pxd.

    Every array has a first axis for the systems, and no axis is empty. After naming the results,
    either `run` a tape, or `begin` and `advance` through the rounds of a called model.
    """

    cdef CurveRequest request
    cdef Report report
    cdef Team alone
    cdef char* scratch  # kept for short rounds, which then cost no more than their arithmetic
    cdef isize scratch_bytes
    cdef list arrays  # that the request points into
    cdef readonly object parameters, owners  # the points that a round asks for

    def __init__(
        self, *, y, root_weights, start, first_start, lower, upper, max_steps,
        double first_radius, double relative_weight, double tolerance, double epsilon,
    ):
        cdef CurveRequest* request = &self.request
        start_job(&request.job, sizeof(CurveRequest), CURVE, &self.report)
        request.job.shape = Shape(len(y), y.shape[1], start.shape[1], 1)
        request.tolerance, request.epsilon = tolerance, epsilon
        request.policy.first_radius, request.policy.relative_weight = first_radius, relative_weight
        request.y, request.start = of_rows(y), of_rows(start)
        request.lower, request.upper = of_rows(lower), of_rows(upper)
        request.max_steps, request.first_start = of_rows(max_steps), of_rows(first_start)
        if root_weights is not None:
            request.root_weights = of_rows(root_weights)
        self.arrays = [y, root_weights, start, first_start, lower, upper, max_steps]

    def write_to(
        self, double[:, ::1] coef, double[::1] norm, int64_t[::1] rank, int64_t[::1] iterations,
        uint8_t[::1] ending,
    ):
        """Name the arrays that get each system's answer as it ends."""
        cdef CurveResults* out = &self.request.out
        out.coef, out.norm, out.rank = &coef[0, 0], &norm[0], &rank[0]
        out.iterations, out.ending = &iterations[0], &ending[0]
        self.arrays += [coef, norm, rank, iterations, ending]

    def keep_triangle(self, double[:, :, ::1] triangle, double[:, ::1] dependence):
        """Ask for R at each answer and the errors of its redundant columns, in zeroed arrays."""
        self.request.out.triangle = &triangle[0, 0, 0]
        self.request.out.dependence = &dependence[0, 0]
        self.arrays += [triangle, dependence]

    def keep_rows(self, double[:, :, :] rows, double[:, ::1] dependence):
        """Ask instead for [J | r] at the last point tried, by careful differences if by any."""
        self.request.out.rows = matrices(
            &rows[0, 0, 0], FLOAT64, rows.shape[1], rows.strides[0], rows.strides[1],
            rows.strides[2],
        )
        self.request.out.dependence, self.request.calls.always_careful = &dependence[0, 0], True
        self.arrays += [rows, dependence]

    def use_deviance(self):
        """Fit counts by Poisson's likelihood."""
        self.request.objective = DEVIANCE

    def use_loss(
        self, int kind, double tuning, given_scale, double[::1] scale, double[::1] deviation,
        robust_weights,
    ):
        """Fit under a robust loss. `given_scale` is a column, or None to estimate the scale.

        The other arrays are results.
        """
        cdef CurveRequest* request = &self.request
        request.objective, request.loss, request.tuning = ROBUST_LOSS, <LossKind>kind, tuning
        if given_scale is not None:
            request.scale = of_rows(given_scale)
        request.out.scale, request.out.deviation = &scale[0], &deviation[0]
        request.out.robust_weights = of_rows(robust_weights)
        self.arrays += [given_scale, scale, deviation, robust_weights]

    def run(self, BoundTape tape not None, workers):
        """Take every search of a traced model to its end."""
        self.request.tape = &tape.tape
        execute(&self.request.job, FLOAT64, workers)

    cdef char* take_zeros(self, isize size) except NULL:
        """Return zeroed memory that starts on a cache line, and lasts as long as this object."""
        cdef uint8_t[::1] memory = np.zeros(size + CACHE_LINE, np.uint8)
        self.arrays.append(memory)
        return <char*>&memory[CACHE_LINE - <size_t>&memory[0] % CACHE_LINE]

    def begin(self, isize slots, bint gives_derivatives):
        """Prepare the rounds of a called model, with so many systems in progress at a time."""
        cdef Job* job = &self.request.job
        cdef Calls* calls = &self.request.calls
        cdef isize m = job.shape.m, n = job.shape.n
        calls.slots, calls.gives_derivatives = min(slots, job.shape.systems), gives_derivatives
        execute(job, FLOAT64, 1)
        slots = round_up(calls.slots, WIDEST_TILE)
        calls.points.room = slots * (1 + 3 * n) + WIDEST_TILE
        self.parameters = np.empty((n, calls.points.room))
        self.owners = np.empty(calls.points.room, np.intp)
        cdef double[:, ::1] parameters = self.parameters
        cdef isize[::1] owners = self.owners
        calls.points.parameters, calls.points.owners = &parameters[0, 0], &owners[0]
        calls.states = self.take_zeros(calls.state_bytes)
        if <double>slots * (m + (30 + n) * n) * n * n < SHORT_ROUND:
            self.alone = Team(1, NULL, NULL)
            job.team = &self.alone
            self.scratch_bytes = run_build(build_for(FLOAT64), job, NULL, -1)
            self.scratch = self.take_zeros(self.scratch_bytes)

    def advance(self, values):
        """Run one round on the model's values at the listed points, which are None in the first.

        Return how many points it lists next, and how many systems have ended so far.
        """
        if values is not None:
            self.request.calls.values = of_rows(values)
        if self.scratch == NULL:
            execute(&self.request.job, FLOAT64, 1)
        else:
            with nogil:
                run_build(build_for(FLOAT64), &self.request.job, self.scratch, self.scratch_bytes)
        return self.request.calls.points.count, self.request.calls.ended
