"""The rule by which a caller wants the rank found."""

from ..base.views cimport View

# In which units the rank is judged when no rcond is given.
cdef enum RankCriterion:
    UNIT_COLUMNS  # fit: the rank and the least norm are those of columns at unit length
    WITHOUT_NOISE  # lstsq: the rank likewise, once columns of rounding noise count as zero
    EQUILIBRATED  # solve: the rank once the rows are equilibrated too

ctypedef struct RankRule:
    RankCriterion criterion
    double rcond  # if not negative, it overrules the criterion
    double epsilon  # of the arithmetic that made the rows, if that was coarser; else 0
    double entry_rounding  # if positive, only the entries are that coarse, and this bounds it
    View entries  # if `a` is a partial QR: the rows behind it, or their largest entries
    View least_ranks  # those of the rows without their weights, laid out as the ranks are
