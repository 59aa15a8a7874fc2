"""Moves numbers between the caller's arrays and tiles.

A *tile* is a row-major matrix of packs in scratch, whose rows lie `ld` packs apart. In the lanes
engine, each of its lanes holds a system. In the matrix engine they hold neighbouring columns of
one system, and are said to lie *across*. The *live* lanes are those that the batch fills; the rest
repeat the last of them, and are never written back. To *gather* is to fill a tile from an array,
and to *scatter* is to write it to one. A *run* is a stretch of numbers that are neighbours in
memory. An array is *native* if it has the working type, this machine's byte order and no mask.

tile.pxd      what the lanes stand for, and small helpers for tiles
convert.pxd   reads one number of any type
gather.pxd    gathers and scatters in any layout; gather.pyx has the general loops
packed.pxd    the same for matrices whose size is a compile-time constant
matrix.pxd    one description for a matrix of packs and for a matrix of scalars
prefetch.pxd  fetches the next tile's input while this one is reduced
"""
