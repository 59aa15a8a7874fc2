"""Runs a traced model: one instruction at a time over a block of rows, with a system in each lane.

tape         A model's arithmetic and that of its derivatives, which _curves/tracing/ has recorded.
instruction  One operation on up to three slots, whose result goes to a slot.
point        The parameters of each lane.
uniform      What does not vary along the rows. It is computed once for each point.
slot         A place in scratch. A row slot has a pack for each row of a block, and is reused.
group        GROUP neighbouring rows, which cheap instructions take together. A uniform slot holds
             one group of equal packs, so that one loop serves operands of both kinds.
input        A predictor of each system, or a column that the model computed from shared ones.
step         An instruction whose slots have been turned into addresses.

codes.pxd        the operations; codes.pyx shows them to Python
request.pxd      the tape, and the request for its values at given points
interpreter.pxd  what a search calls; interpreter.pyx defines it
operations.pxd   what each operation does to one row
steps.pxd        the loops over the rows
evaluate.pyx     the driver for given points
"""

from ..base.job cimport Job
from ..base.views cimport isize

# The route for TAPE, on a TapeRequest. Each of the job's systems is one point.
cdef extern isize evaluate_tape(Job* job, char* scratch, isize capacity) noexcept nogil
