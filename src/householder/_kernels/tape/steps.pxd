"""The loops that take each step of a tape over the rows of a block."""

from ..base.views cimport isize
from ..simd.pack cimport *
from .codes cimport (
    ADD,
    CHAIN,
    CHAIN_ADD,
    CHAIN_DIVIDE,
    DIVIDE,
    LAST_CHEAP,
    LAST_VECTOR,
    MULTIPLY,
    MULTIPLY_ADD,
    NEGATIVE,
    SUBTRACT,
)
from .interpreter cimport Column, TapeStep
from .operations cimport cheap_result, library_result, vector_result
from .tuning cimport GROUP


cdef inline inlined complete_group(pack* rows, isize count) noexcept nogil:
    """Repeat the last of so many rows up to the end of its group."""
    cdef pack last = rows[count - 1]
    while count % GROUP:
        rows[count] = last
        count += 1


cdef inline inlined run_cheap(const TapeStep* step, isize count, isize code) noexcept nogil:
    cdef Column a = step.a, b = step.b, c = step.c
    cdef pack* target = step.target
    cdef pack* end = target + count
    cdef isize i
    while True:
        for i in range(GROUP):
            cheap_result(code, a.at[i].re, b.at[i].re, c.at[i].re, &target[i].re)
        target += GROUP
        if target >= end:
            return
        a.at += a.step * GROUP
        b.at += b.step * GROUP
        c.at += c.step * GROUP


cdef inline inlined run_vector(const TapeStep* step, isize count, isize code) noexcept nogil:
    cdef Column a = step.a, b = step.b, c = step.c
    cdef pack* target = step.target
    cdef isize i
    for i in range(count):
        vector_result(
            code, a.at[i * a.step].re, b.at[i * b.step].re, c.at[i * c.step].re, &target[i].re
        )
    complete_group(target, count)


cdef inline outlined run_rare(const TapeStep* step, isize count) noexcept nogil:
    """Run any step that `run_steps` does not hold inline."""
    cdef isize i
    if step.code <= LAST_CHEAP:
        inlined_for(step.code, NEGATIVE, LAST_CHEAP, run_cheap, step, count)
    elif step.code <= LAST_VECTOR:
        compiled_for(step.code, LAST_CHEAP + 1, LAST_VECTOR, run_vector, step, count)
    else:
        for i in range(count):
            step.target[i].re = library_result(
                step.code, step.a.at[i * step.a.step].re, step.b.at[i * step.b.step].re
            )
        complete_group(step.target, count)


cdef inline outlined run_steps(
    const TapeStep* step, const TapeStep* end, isize count
) noexcept nogil:
    """Run the steps up to `end` on so many rows, and on the rest of their last group."""
    cdef isize code
    while step < end:
        code = step.code
        if code == ADD:
            run_cheap(step, count, ADD)
        elif code == SUBTRACT:
            run_cheap(step, count, SUBTRACT)
        elif code == MULTIPLY:
            run_cheap(step, count, MULTIPLY)
        elif code == DIVIDE:
            run_cheap(step, count, DIVIDE)
        elif code == MULTIPLY_ADD:
            run_cheap(step, count, MULTIPLY_ADD)
        elif code == CHAIN:
            run_cheap(step, count, CHAIN)
        elif code == CHAIN_DIVIDE:
            run_cheap(step, count, CHAIN_DIVIDE)
        elif code == CHAIN_ADD:
            run_cheap(step, count, CHAIN_ADD)
        else:
            run_rare(step, count)
        step += 1
