"""Finds the condition and rank of a triangle, and solves at a short rank.

`request` and `rule` say where a rank ends. `guard` proves or estimates that an unscaled triangle is
far from that, `wide_guard` does so for wide matrices, and `dependence` proves a plain short rank
without pivots. Every other matrix goes to `decomposition`, which uses `factors` and `estimates`,
and is solved by `least_norm`. `balance` equilibrates the rows of square systems.

Terms:

- The tolerance is the reciprocal condition at which the rank ends. A rank is short if it is below
  n, the number of columns. A regular matrix is a square one that is not singular.
- The guard is the cheap test that decides for each lane whether a factorisation without scaling or
  pivots can be used. It may turn down a good lane, but must never pass a bad one.
- The growth is the norm of R's inverse once R's columns have unit length. A probe is the vector on
  which an estimate of a norm iterates.
- A column is noise if it is far shorter than the longest and all its entries are small. `lstsq`
  counts such a column as zero.
- The rank weights put the columns in the units in which the rank is judged. The metric gives the
  units in which x is to have the least norm.
- A basic solution has 0 for the unknowns past the rank. To pin an unknown is to hold it at 0.
- A try is one pivoted factorisation. What it finds may call for another, with other pivots.

qr/__init__.pxd defines scaled columns, the safe range, levels and graded lanes.
"""
