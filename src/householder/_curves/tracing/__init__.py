"""Records the arithmetic of a user's model, so that the kernels can run it and its derivatives.

graph.py        the record: nodes, with equal ones merged
recording.py    one call of the model: its constants, its refusals, and what it keeps
stand_in.py     what the model gets in place of arrays, and the array functions that those support
ufuncs.py       NumPy's ufuncs as nodes
real_arrays.py  the two places where NumPy puts stand-ins into real arrays
leftovers.py    what becomes of the stand-ins that a model keeps
derivatives.py  the reverse sweep, and the rules of differentiation
program.py      turns a graph into instructions on slots
model.py        `trace`, and the TracedModel that it returns
"""

from .model import TracedModel, trace
from .recording import UntraceableError

__all__ = ["TracedModel", "UntraceableError", "trace"]
