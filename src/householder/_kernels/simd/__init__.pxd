"""The number types of the kernels. This is the only C++ arithmetic, and has no linear algebra.

A *lane* is one position in a SIMD register. A *pack* holds one number of the working type in each
lane; a complex pack is two registers, for the real and the imaginary parts. A *mask* holds a flag
for each lane. A *build* is all the kernels, compiled for one working type and instruction set.

pack.pxd     declares all that the kernels use, so start there
baseline.h   defines each primitive, for one lane in standard C++
avx2.h, avx512.h, x86.h, neon.h   the same primitives in intrinsics
reals.h, pack.h   build real and complex packs from the primitives
doubles.h    a double for each lane, whatever the working precision
constants.h  calls a function with a compile-time constant, so that its loops unroll

The builds come from compiling the same generated C++ again, and not from fused types, because a
fused type can neither be a member of a struct nor name its real counterpart. Small modules also
compile in parallel.

A pack is one register wide, and small systems go several tiles in step. That hides the latency of
their square roots, where a wider pack would halve the register blocking of large systems.
"""
