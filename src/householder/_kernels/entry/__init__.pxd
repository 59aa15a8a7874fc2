"""Turns calls from Python and C into jobs, and finds each job a route.

Only routes.pxd and build.pyx are compiled into each *build*, the module for one working type and
instruction set. The rest is compiled once. So it may use an operation's request but none of its
arithmetic, and it reaches a build through one pointer to a function.

From Python:
calls.pyx, curves.pyx  fill a request from any arrays
fit_calls.pyx          the part of calls.pyx for fits; second_pass_calls.pyx is that for statistics/
arguments.py           the typed arguments of those two, which fit_readers.pxd reads into requests
tapes.pyx              points a traced model's tape at its arrays, and runs it at given points
vector_calls.pyx       fills a request for the commonest calls, with less overhead
operands.pyx           describes arrays as Views; batch_axes.pxd lays out their batch axes
householder_team.pyx   finds a job scratch and threads, and runs it without the GIL
row_order.pyx          sorts rows into groups and windows beforehand

From C, Cython and Numba:
routines.pxd           fills a request from pointers and strides
c_call.pxd             checks them, and runs the job in the caller's scratch and thread

For both:
limits.pxd             which jobs are empty or too large
float_state.pxd        runs a build in the default floating-point mode
dispatch.pyx           holds the build in use for each type
build.pyx, routes.pxd  a build's module, and its table of routes
tuning.pxd             the speed constants of all these

The threads are a Python pool, and not OpenMP's: libgomp hangs in forked children, macOS has none,
and a second copy can crash beside PyTorch. The caller does whatever tasks the pool leaves, so no
call waits for a thread to start.
"""
