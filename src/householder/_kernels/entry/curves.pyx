"""The entry point of the nonlinear fits, which keeps their state between calls of the model."""

cimport cython
from libc.stdint cimport int64_t, uint8_t

from ..base.arena cimport CACHE_LINE, round_up
from ..base.job cimport CURVE, Report, Shape, start_job
from ..base.tasks cimport Team
from ..base.views cimport FLOAT64, View, isize, matrices
from ..curves.request cimport CurveRequest, CurveResults
from ..iterative.request cimport LossKind
from .dispatch cimport build_for
from .float_state cimport run_build
from .householder_team cimport execute

import numpy as np

cdef enum:
    WIDEST_TILE = 8  # lanes of doubles, in any instruction set
    SHORT_ROUND = 50_000_000  # multiply-adds; Ctrl-C can wait for its end


cdef View of_rows(const double[:, :] array) noexcept:
    """Return a view in which each row of the array is one system's column."""
    return matrices(&array[0, 0], FLOAT64, array.shape[1], array.strides[0], array.strides[1], 0)


@cython.final
cdef class Rounds:
    """The fits of some systems, at most `slots` of them at a time.

    Every array has a first axis for the systems, and no axis is empty. Each call of `advance` takes
    the model's values at the points that the last one listed in `parameters` and `owners`.
    """

    cdef CurveRequest request
    cdef Report report
    cdef Team alone
    cdef char* scratch  # kept for short rounds, which then cost no more than their arithmetic
    cdef isize scratch_bytes
    cdef list arrays  # that the request points into
    cdef readonly object parameters, owners

    def __init__(
        self, isize slots, *, y, root_weights, start, lower, upper, max_steps,
        double relative_weight, double first_radius, double tolerance, double epsilon,
        bint derivatives_given,
    ):
        cdef CurveRequest* request = &self.request
        start_job(&request.job, sizeof(CurveRequest), CURVE, &self.report)
        request.systems = len(y)
        slots = round_up(min(slots, request.systems), WIDEST_TILE)
        request.job.shape = Shape(slots, y.shape[1], start.shape[1], 1)
        request.tolerance, request.epsilon = tolerance, epsilon
        request.relative_weight, request.first_radius = relative_weight, first_radius
        request.max_steps = of_rows(max_steps)
        request.derivatives_given = derivatives_given
        request.y, request.start = of_rows(y), of_rows(start)
        request.lower, request.upper = of_rows(lower), of_rows(upper)
        if root_weights is not None:
            request.root_weights = of_rows(root_weights)
        self.arrays = [y, root_weights, start, lower, upper, max_steps]

    def write_to(
        self, double[:, ::1] coef, double[::1] rss, int64_t[::1] rank, int64_t[::1] iterations,
        uint8_t[::1] converged,
    ):
        """Name the arrays that get each system's answer as it ends."""
        cdef CurveResults* out = &self.request.out
        out.coef, out.rss, out.rank = &coef[0, 0], &rss[0], &rank[0]
        out.iterations, out.converged = &iterations[0], &converged[0]
        self.arrays += [coef, rss, rank, iterations, converged]

    def keep_jacobian(self, double[:, :, :] jacobian, dependence):
        """Ask for the Jacobian at each answer, and for the errors of its dependent columns."""
        self.request.out.jacobian = matrices(
            &jacobian[0, 0, 0], FLOAT64, jacobian.shape[1], jacobian.strides[0],
            jacobian.strides[1], jacobian.strides[2],
        )
        self.request.out.dependence = of_rows(dependence)
        self.arrays += [jacobian, dependence]

    def use_loss(
        self, int kind, double tuning, given_scale, double[::1] scale, double[::1] deviation,
        robust_roots,
    ):
        """Fit under a robust loss. `given_scale` is a column, or None to estimate the scale.

        The other arrays are results, as in CurveResults.
        """
        cdef CurveRequest* request = &self.request
        request.robust, request.loss, request.tuning = True, <LossKind>kind, tuning
        if given_scale is not None:
            request.scale = of_rows(given_scale)
        request.out.scale, request.out.deviation = &scale[0], &deviation[0]
        request.out.robust_roots = of_rows(robust_roots)
        self.arrays += [given_scale, scale, deviation, robust_roots]

    cdef char* take_zeros(self, isize size) except NULL:
        """Return zeroed memory that starts on a cache line, and lasts as long as this object."""
        cdef uint8_t[::1] memory = np.zeros(size + CACHE_LINE, np.uint8)
        self.arrays.append(memory)
        return <char*>&memory[CACHE_LINE - <size_t>&memory[0] % CACHE_LINE]

    cdef int allocate(self) except -1:
        """Allocate the slots and the list of points, and for short rounds the scratch too."""
        cdef CurveRequest* request = &self.request
        cdef Shape shape = request.job.shape
        execute(&request.job, FLOAT64, 1)
        request.points.room = shape.systems * (1 + 2 * shape.n) + WIDEST_TILE
        self.parameters = np.empty((shape.n, request.points.room))
        self.owners = np.empty(request.points.room, np.intp)
        cdef double[:, ::1] parameters = self.parameters
        cdef isize[::1] owners = self.owners
        request.points.parameters, request.points.owners = &parameters[0, 0], &owners[0]
        request.slots = self.take_zeros(request.slot_bytes)
        if <double>shape.systems * (shape.m + 30 * shape.n) * shape.n * shape.n < SHORT_ROUND:
            self.alone = Team(1, NULL, NULL)
            request.job.team = &self.alone
            self.scratch_bytes = run_build(build_for(FLOAT64), &request.job, NULL, -1)
            self.scratch = self.take_zeros(self.scratch_bytes)
        return 0

    def advance(self, values):
        """Run one round on the model's values, which are None in the first.

        Return how many points it lists, and how many systems have ended so far.
        """
        if values is None:
            self.allocate()
        else:
            self.request.values = of_rows(values)
        if self.scratch == NULL:
            execute(&self.request.job, FLOAT64, 1)
        else:
            with nogil:
                run_build(build_for(FLOAT64), &self.request.job, self.scratch, self.scratch_bytes)
        return self.request.points.count, self.request.ended
