"""Lays out a tape's slots, reads its inputs, and runs its three parts."""

from ..base.arena cimport Arena, round_up, take
from ..base.views cimport is_same_for_all, isize
from ..simd.pack cimport *
from ..tiles.gather cimport gather
from ..tiles.tile cimport Lanes, fill, over_listed
from .interpreter cimport Column, Interpreter, TapeStep
from .request cimport Instruction, Tape, TapeInput
from .steps cimport complete_group, run_steps
from .tuning cimport GROUP


cdef inline Column column_of(const Interpreter* interpreter, isize slot) noexcept nogil:
    if slot < 0:
        return Column(interpreter.uniform_slots + ~slot * GROUP, 0)
    return Column(interpreter.row_slots + slot * interpreter.slot_rows, 1)


cdef inline inlined set_uniform(Interpreter* interpreter, isize index, pack value) noexcept nogil:
    fill(interpreter.uniform_slots + index * GROUP, 1, GROUP, 1, value)


cdef public void lay_out_interpreter(
    Interpreter* interpreter, Arena* arena, const Tape* tape, isize m, isize n, isize block_rows
) noexcept nogil:
    if PARTS == 2 or not DOUBLE:
        return
    cdef isize i, rows = round_up(min(m, block_rows), GROUP)
    cdef const Instruction* instruction
    interpreter.tape, interpreter.n, interpreter.slot_rows = tape, n, rows
    interpreter.first, interpreter.count = 0, 0
    interpreter.results = <Column*>take(arena, n + 1, sizeof(Column))
    interpreter.steps = <TapeStep*>take(arena, tape.length, sizeof(TapeStep))
    interpreter.uniform_slots = <pack*>take(arena, tape.uniform_slots * GROUP, sizeof(pack))
    interpreter.row_slots = <pack*>take(arena, tape.row_slots * rows, sizeof(pack))
    if arena.base == NULL:
        return
    for i in range(tape.length):
        instruction = tape.instructions + i
        interpreter.steps[i] = TapeStep(
            instruction.code, column_of(interpreter, instruction.target).at,
            column_of(interpreter, instruction.operands[0]),
            column_of(interpreter, instruction.operands[1]),
            column_of(interpreter, instruction.operands[2]),
        )
    for i in range(n + 1):
        interpreter.results[i] = column_of(interpreter, tape.results[i])
    for i in range(tape.constant_count):
        set_uniform(interpreter, n + i, constant(tape.constants[i]))


cdef void read_input(
    Interpreter* interpreter, const TapeInput* source, isize first, isize count
) noexcept nogil:
    """Copy so many rows of an input into its slot."""
    cdef pack* target = column_of(interpreter, source.slot).at
    cdef isize i, stride = source.values.row_stride
    cdef const char* shared = source.values.data + first * stride
    cdef Lanes lanes
    if is_same_for_all(&source.values):
        for i in range(count):
            target[i] = broadcast(shared + i * stride, 0)
    else:
        lanes = over_listed(interpreter.systems, NULL)
        gather(&source.values, &lanes, first, count, 1, target, 1)
    complete_group(target, count)


cdef public void load_systems(Interpreter* interpreter, const isize* systems) noexcept nogil:
    if PARTS == 2 or not DOUBLE:
        return
    cdef const Tape* tape = interpreter.tape
    cdef isize i
    interpreter.systems, interpreter.systems_changed = systems, True
    for i in range(tape.input_count):
        if tape.inputs[i].slot < 0:
            read_input(interpreter, tape.inputs + i, 0, 1)


cdef public void set_point(Interpreter* interpreter, const reals* parameters) noexcept nogil:
    if PARTS == 2 or not DOUBLE:
        return
    cdef isize j
    for j in range(interpreter.n):
        set_uniform(interpreter, j, as_pack(parameters[j]))
    run_steps(interpreter.steps, interpreter.steps + interpreter.tape.uniform_end, 1)


cdef public void run_tape(
    Interpreter* interpreter, isize first, isize count, bint derivatives
) noexcept nogil:
    if PARTS == 2 or not DOUBLE:
        return
    cdef const Tape* tape = interpreter.tape
    cdef const TapeInput* source
    cdef isize i, end = tape.length if derivatives else tape.values_end
    # A series of one block finds its inputs still in their slots.
    cdef bint moved = first != interpreter.first or count != interpreter.count
    if moved or interpreter.systems_changed:
        for i in range(tape.input_count):
            source = tape.inputs + i
            if source.slot >= 0 and (moved or not is_same_for_all(&source.values)):
                read_input(interpreter, source, first, count)
        interpreter.first, interpreter.count, interpreter.systems_changed = first, count, False
    run_steps(interpreter.steps + tape.uniform_end, interpreter.steps + end, count)
