"""Fits many series on one design, which is factored only once.

With A = QR, a complete series y has the coordinates z = Qᴴy and the coefficients R⁻¹z. One with
gaps or weights W of its own solves (QᴴWQ)z = QᴴWy by Cholesky, where the condition is that of the
weights alone. If a guard finds that too high, the series is reduced by its own reflections instead.
Every other answer gets a bound on its error, and is corrected from y - Ax unless that is small.

What all series share is done once, whatever the options. If the design has a short rank, stiff
weights or no room for Q, its complete series are reflected as columns of b would be. If each series
has a ridge, [R | z] goes to the solver of the lanes. basis.pyx makes these choices.

series    One response y, with m values. A gap is a value that is missing.
variety   What differs between the series besides their values: nothing, their gaps, or weights too.
basis     The explicit Q of a design, with its R. Shared weights and a shared ridge are part of A.
table     A matrix that all lanes share, such as Q, stored for products with strips.
pairs     The products conj(Qᵢⱼ) Qᵢₖ for j ≤ k. Their weighted sum over i is the Gram matrix QᴴWQ.
strip     STRIP packs side by side, with a series in each lane. Products take one strip at a time.
chunk     The strips that one thread fetches and writes together.
raster    Real series that lie side by side in memory, as in a stack of images with time first.
band      Neighbouring strips of a raster, which are read in place, a patch of rows at a time.
own       What belongs to one series: its gaps, its weights, and so its triangle and its errors.
pace      The count that spreads the next chunk's prefetches over the work on this one.

Read fit_series.pyx first, and then:

sharing, planning, series_tasks   Which series share a design, whether that pays, and the threads.
basis, products                   Q and its tables, and their products with a strip.
series_batch, chunks              One thread's state, and its loop: gather, fit, write.
strips, gram                      A strip's gaps and range, and its z.
coefficients, correction          Its x at any rank, with the error bound.
own_ridge, series_writer          The end of a fit with a ridge of its own, and of any other.
rasters, bands, band_passes       The same fit, for up to three columns, without a gather.
tile_solve                        What robust fits use.
design_qr, projections            What bounded fits use.

A raster is read across, in bands, only if the design has up to three columns. Reading is then all
the work. With more columns, keeping the sums in memory costs more than it saves.
"""

from ..base.job cimport Job
from ..base.views cimport isize

# The route for least squares on a FitRequest whose neighbouring systems, or columns of b, share a
# design. It declines a batch for which sharing would not pay, or would take too much memory.
cdef extern isize fit_series(Job* job, char* scratch, isize capacity) noexcept nogil

# Finding a shared design. `count_series` tells how many neighbouring series of a FitRequest have
# one, and `variety_of` what differs between them. `lay_out_shared` restates the request as a
# SharedDesign: the matrix alone, and the series as columns.
from .basis cimport COMPLETE, OWN_WEIGHTS
from .sharing cimport SharedDesign, count_series, lay_out_shared, variety_of

# Planning. `basis_fits` tells whether a basis of that shape is small enough, and `basis_pays`
# whether so many series repay it, which fewer than FEWEST_SERIES solves never do.
# `series_cycles` estimates the cost of projecting one series.
from .planning cimport basis_fits, basis_pays, series_cycles
from .tuning cimport FEWEST_SERIES

# Threads. `lay_out_series_tasks` takes each thread's scratch for a function that fits a range of
# series, and `spread_series` runs that function over the series of one design.
from .series_tasks cimport SeriesTasks, lay_out_series_tasks, spread_series

# Solves under weights that keep changing, for a real design. `lay_out_tile_basis` and
# `form_tile_basis` make a Basis that all threads share; the second tells whether it can be used.
# `drops_rows` then tells whether the design has gaps, and `column_exponents` how it was scaled.
# Each thread calls `lay_out_tile_solver` once. `solve_tile` fits a tile of series under their
# weights, and returns the lanes that pass the guard. `tile_coefficient` reads the answer. Its rank
# is basis.rank. If the basis `has_own_norms`, `shorten_tile` gives another x the least norm.
from .basis cimport Basis, column_exponents, drops_rows, has_own_norms
from .tile_solve cimport (
    TileSolver,
    form_tile_basis,
    lay_out_tile_basis,
    lay_out_tile_solver,
    shorten_tile,
    solve_tile,
    tile_coefficient,
)

# R of a real design, for a method that goes on from it. After `lay_out_design_qr`, `factor_design`
# factors one design and tells whether it can be used, `copy_design_triangle` gives its R, and
# `form_leading_q` forms as many columns of Q as the caller keeps rows of R.
from .design_qr cimport (
    DesignQR,
    copy_design_triangle,
    factor_design,
    form_leading_q,
    lay_out_design_qr,
)

# z = Qᵀy and ‖y - Qz‖² on that Q. Each thread calls `lay_out_projections` once. `take_projections`
# gives the Projection of each lane's series, which must be asked for in rising order.
from .projections cimport Projection, Projections, lay_out_projections, take_projections
