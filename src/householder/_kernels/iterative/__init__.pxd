"""What the iterative fits share: the loop over a batch, robust losses and their errors, a median.

Systems take different numbers of steps, so a tile does not stay together. Each lane is given a new
system when its own has finished.

method    The three functions that an iterative fit gives the loop. It admits systems into idle
          lanes, advances the running ones by a step, and retires the finished ones.
fresh     The lanes that are being admitted. To admit systems is also to refill the tile.
span      The systems that one call is to fit. A fit that reports its progress makes several calls.
size      The absolute value of a residual.
scale     A robust estimate of the residuals' standard deviation, from their median size.
tuning    The threshold of a loss, in scales. The files named tuning.pxd are about speed instead.

Read request.pxd and iteration.pxd first. Robust and nonlinear fits also use losses.pxd, median.pxd
and h1.pxd.

A new loss needs a LossKind in request.pxd, its functions in losses.pxd, and its name and tuning in
_fits/losses.py. robust/rows.pxd compiles a loop for each kind up to LAST_LOSS.
"""
