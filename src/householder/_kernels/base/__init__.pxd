"""What all operations share and is no arithmetic: arrays, jobs, scratch and threads.

A *system* is one matrix with its right-hand sides, and a *batch* is the systems of one call. A
*job* says what is to be done to a batch. It is the first member of an operation's *request*, which
adds the arrays. A *route* is one way of doing an operation, and its *driver* is the function that
loops over the batch. *Scratch* is working memory, which belongs to the caller. An *item* is the
unit of a driver's loop, usually a system, and a *task* is the stretch of items that a thread takes
at a time. The *team* is the threads of one call. To *lay out* a struct is to take its scratch from
the *arena*.

views.pxd    describes the caller's arrays where they lie
options.pxd  all that a job can ask for beyond its operation
job.pxd      the job, what the kernels report of it, and the contract of a driver
arena.pxd    measures scratch, then hands it out by the same code
tasks.pxd    the team, and Ctrl-C
launch.pxd   cuts a driver's items into tasks, and runs them
tiny.pxd     skips all that for one tile of tiny systems
tuning.pxd   the speed constants of the shared layers

The last three depend on the build. The others do not, so entry/ may use them.
"""
