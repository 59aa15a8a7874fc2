"""Fits that go over their rows again: for residuals, leverage, sandwich errors or refinement.

sandwiches.py   what a fit is asked for, and the kernels' request for each sandwich form
diagnosis.py    the second pass over finished fits
shared_rows.py  the same for many series on one design, from tables of its rows
passes.py       takes a batch through both passes, in blocks
rebased.py      leverage and sandwiches again, for fits that rest on very light rows
"""

from .diagnosis import diagnose, with_statistics
from .passes import fit_twice
from .rebased import mend_light_fits
from .sandwiches import SANDWICH_POWERS, Wanted, sandwich_of

__all__ = [
    "SANDWICH_POWERS",
    "Wanted",
    "diagnose",
    "fit_twice",
    "mend_light_fits",
    "sandwich_of",
    "with_statistics",
]
