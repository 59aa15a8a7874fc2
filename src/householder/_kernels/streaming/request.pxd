"""The request to fold rows into the vectors of many series. An absent View has no data."""

from ..base.job cimport Job
from ..base.views cimport View, isize

# One triangle's part of the job. The first three views must be native.
ctypedef struct Target:
    View packed, tau  # the factors of the triangle with the new rows below it, in LAPACK's form
    View roots  # optional reals, by which y's rows are multiplied; 0 leaves a row out
    View earlier, vectors  # before and after
    bint rough  # half the digits of each residual's length are enough

# One system, with m new rows, n reflectors, and a column for each series. Below a triangle the new
# rows are summed plainly, so there should be few of them.
ctypedef struct FoldRequest:
    Job job
    View y
    isize height
    isize count  # of the targets, all of which but the last must have roots
    Target targets[2]
    View faults  # reals: each series' count of gaps, or else -1 if it is out of the safe range
