"""A real design as A = QR, for an operation that goes on from R and each series' z = Qᵀy.

The design may be wide, or short of rank. Call factor_design, copy_design_triangle and
form_leading_q in that order; projections.pxd then finds z.
"""

from ..base.arena cimport Arena
from ..base.job cimport Job
from ..base.options cimport COV_FACTOR, OMIT, RIDGE, has, option
from ..base.tasks cimport stopped
from ..base.views cimport isize
from ..fitting.loader cimport count_of
from ..fitting.matrix_fit cimport MatrixFit, prepare_system
from ..rank.factors cimport Factors
from ..simd.pack cimport *
from ..tiles.matrix cimport entry
from .basis cimport (
    COMPLETE,
    Basis,
    column_exponents,
    design_factors,
    find_root_weights,
    form_q_table,
    has_mild_weights,
    lay_out_basis,
)
from .planning cimport chunk_width
from .sharing cimport SharedDesign

ctypedef struct DesignQR:
    # Other operations may read these.
    isize n
    isize height  # the rows of R, and the columns of Q, that are in use
    isize width  # of a chunk of series, in packs
    bint omit  # gaps are left out
    reals* exponents  # as `column_exponents` gives them
    reals count  # of the rows that the design uses

    const SharedDesign* shared
    Basis basis
    isize stop  # where its series end


cdef inline void lay_out_design_qr(
    DesignQR* qr, Arena* arena, SharedDesign* shared, isize threads
) noexcept nogil:
    """Take the scratch for one design at a time. Any ridge is left to the caller."""
    cdef Job* job = &shared.design.job
    job.options &= ~(option(RIDGE) | option(COV_FACTOR))
    lay_out_basis(&qr.basis, arena, &shared.design, COMPLETE, threads)
    qr.shared, qr.omit, qr.width = shared, has(job.options, OMIT), chunk_width(job.shape.m)
    qr.n, qr.height = job.shape.n, min(job.shape.m, job.shape.n)


cdef inline bint factor_design(DesignQR* qr, isize first, isize stop) noexcept nogil:
    """Factor the design of the series from `first` up to `stop`.

    Return False if it is not finite, if its weights are stiff, or after Ctrl-C.
    """
    cdef Basis* basis = &qr.basis
    cdef MatrixFit* fit = &basis.fit
    prepare_system(fit, first)
    qr.height, qr.stop = min(basis.m, qr.n), stop
    if stopped(fit.loader.team) or bits(fit.solution.nonfinite):
        return False
    find_root_weights(basis)
    if not has_mild_weights(basis):
        return False
    qr.exponents, qr.count = column_exponents(basis), count_of(&fit.tally)
    return True


cdef inline void copy_design_triangle(DesignQR* qr, reals* rows, isize* order) noexcept nogil:
    """Write R to `height` rows of n packs, with its columns back in the caller's order.

    order[k] gets the number of the column that stood in place k of the triangle.
    """
    cdef Factors* factors = design_factors(&qr.basis)
    cdef isize i, k, target, n = qr.n
    for k in range(n):
        order[k] = k
    for k in range(factors.column_swaps.count):
        target = factors.column_swaps.targets[k * LANES]
        order[k], order[target] = order[target], order[k]
    for k in range(n):
        for i in range(qr.height):
            rows[i * n + order[k]] = entry(factors.matrix, i, k).re if i <= k else splat(0)


cdef inline void form_leading_q(DesignQR* qr, isize height) noexcept nogil:
    """Form the first `height` columns of Q. What the others would fit counts as residual."""
    qr.height = qr.basis.rank = height
    form_q_table(&qr.basis)
