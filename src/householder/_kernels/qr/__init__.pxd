"""QR factorisations built from the steps, for both engines, and products with their Q.

In the lanes engine, read `tile_set` and `reduction`, with its faster forms `paired_reduction`,
`block_reduction` and `square_reduction`. Then come `scaling`, `pivoted`, `multiply` and
`amendment`, and for unlike weights `graded` and `elimination`. In the matrix engine, read `leaf`,
`compact_wy` and `blocked`, and for many right-hand sides `panel_q` and `side_chunks`. `costs`
compares the two engines.

Terms:

- To reduce a matrix is to make it triangular by reflections. To fold rows into a triangle is to
  reduce the two, stacked.
- A sweep is one pass over the rows of a few columns. It applies one reflector, and leaves the
  columns' running products with the next one's tail in `dots`.
- A column is in the safe range if its sum of squares can neither overflow nor lose digits to
  underflow. A scaled column has been divided by 2^exponent to bring it there.
- A row's level is the exponent of its weight's square root. A lane is graded if its rows' levels
  are not alike, and its weights are stiff if they could cost the light rows several digits.
- A pivoting weight multiplies a column's length when pivots are chosen. It is no row's weight.
- A leaf is a few neighbouring columns of one matrix, held in a tile whose lanes are columns. A
  panel is the reflectors of one or more leaves. A strip is the few packs of columns that a panel
  updates at a time, and a chunk the right-hand sides that a thread solves at a time.
- In the lanes engine, a panel is just the columns of a tile that are reduced together.

Tiles of up to NARROW columns have code for each width, because below that, dispatch and index
arithmetic outweigh the flops. The matrix engine builds panels from leaves, and does not recurse to
single columns, because a leaf already fits the registers and needs no horizontal sums.
"""
