"""The four stages of a least-squares fit, which every fitting operation shares.

`request` states a fit. Its stages are:

1. Load: `loader`, `row_source` and `weighted_rows`, with `polynomial` and `ridge`.
2. Fold: `partial_qr`.
3. Solve: `solver`, with `triangle_guard` and `amended_fit`. It yields a `solution`.
   `blanks` and `blank_fits` spare it a matrix of zeros, and data with NaN, which are called blank.
4. Write: `writer`, with `covariance`, `cov_factor` and `triangles`.

`stages` joins them and `tile_fit` runs them, with a system in each lane. `matrix_fit` does the same
work for one matrix at a time. Drivers mostly use those last two.

Terms:

- A system is one problem, min |Ax - b|, with m rows, n unknowns and k right-hand sides, or sides.
  The rss is a side's residual sum of squares. A damped fit is one with a ridge.
- A group is a run of the rows of a longer series, fitted as a system of its own. A part is a run of
  a system's rows, which TSQR reduces apart. An item is what one lane takes: a system, or a part.
- A source says which rows each lane reads, and to aim a tile is to set its source. It is ragged if
  the lanes' rows differ in place or number. A block is the rows that are folded at once.
- A partial QR is [R | Qᴴb] and the rss for the rows folded so far, and has the same fit as they do.
  Its tally counts those rows. A tier holds a partial QR that was set aside to limit rounding.
  A stretch is the MOST_FOLDS blocks that are folded before that happens.
- A fit has two variants. UNSCALED folds the rows as they are, and needs the guard to pass each
  lane. SCALED_PIVOTED scales the columns by powers of two and solves with pivots, so it is safe for
  any data, but several times as slow.
- An amended triangle is a copy with the ridge folded in, or with its dependent columns pinned.
- A sink takes the solutions from the solver. It is the writer, unless a driver goes on with them.
- The covariance factor is W = R⁻¹, so that WWᴴ is the covariance for unit variance.
- A polynomial is fitted on an axis: its abscissae, centred and scaled into [-1, 1].
- `chosen`, `wanted` and the like are sets of lanes, with a bit for each.

Lanes that fail the guard are redone in their own tile, under a mask. So no queue is needed, and no
lane can depend on its neighbours. qr/__init__.pxd and rank/__init__.pxd define the other terms.
"""
