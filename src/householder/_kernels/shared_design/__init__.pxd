"""Many series on one design."""

from ..base.job cimport Job
from ..base.views cimport isize
from .basis cimport (
    COMPLETE,
    OWN_WEIGHTS,
    Basis,
    basis_bytes,
    find_coefficients,
    find_root_weights,
    form_basis,
    form_q_table,
    lay_out_basis,
)
from .products cimport Pace, SeriesStrip, Table, table_at
from .gram cimport (
    BasisSolver,
    bound_gram_condition,
    factor_gram,
    lay_out_basis_solver,
    solve_gram,
)
from .sharing cimport SharedDesign, count_series, lay_out_shared, series_cycles, variety_of
from .strips cimport StripFit, fit_strip
from .tuning cimport (
    BASIS_BYTES,
    BASIS_PAYBACK,
    FEWEST_SERIES,
    ROWS_PER_FETCH,
    SERIES_BYTES,
    WIDEST_CHUNK,
)

cdef extern isize fit_series(Job* job, char* scratch, isize capacity) noexcept nogil
