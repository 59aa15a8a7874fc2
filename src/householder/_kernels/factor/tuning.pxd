"""The constants that were chosen for the speed of making and using factors."""

# For the cost model, in cycles unless they say otherwise.
cdef extern from *:
    const double HOLDING_SIDES "2.0"  # loading a factor costs as much as so many right-hand sides
    const double APPLY_ENTRY_CYCLES "2.0"  # for each entry of a held factor and pack of sides
    const double APPLY_STEP_ROWS "8.0"  # starting a sweep costs as much as so many rows
    const double VECTOR_CYCLES "50.0"  # for each unit reflector
    const double VECTOR_ENTRY_CYCLES "5.0"  # and for each of its entries

cdef enum:
    VECTOR_BLOCK = 256  # entries of a unit reflector at a time, so that a long one needs no copy
