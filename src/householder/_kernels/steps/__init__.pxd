"""The method's three steps: the reflector, the trailing update and back substitution.

Read reference.pyx first. It has them as plain loops on one matrix, safe at any scale. The other
files take the same steps on packs, and leave the scaling to their callers.

A *reflector* stands for the reflection I + u w uᴴ. Its vector u has a *head*, on the diagonal, and
a *tail* below that; the number w is its *weight*. The *trailing* columns are those to its right.
The update adds a multiple of u to each such column c, and that multiple, w uᴴc, is the column's
*gain*. A *sweep* is one pass down the rows of a few neighbouring columns.

reference.pyx          all three steps, plainly; a module of its own
reflector.pxd          step one
trailing_update.pxd    step two, as sweeps
paired_update.pxd      step two for narrow real tiles, with two reflectors to a sweep
block_update.pxd       step two for wider ones, with three
column_update.pxd      step two for columns that stay in registers
back_substitution.pxd  step three
sums.pxd               long sums, in compensated blocks
wide_sums.pxd          sums in twice the working precision

The steps are the one algorithm that is kept twice. The plain loops are faster on one small matrix,
and they share no code with the others, so the tests can hold each build against them.
"""
