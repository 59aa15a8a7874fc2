"""The constants that were chosen for the speed of factors."""

# For the cost model, in cycles.
cdef extern from *:
    const double HOLDING_SIDES "2.0"  # and reading held factors as much as so many
    const double APPLY_ENTRY_CYCLES "2.0"  # of a held factor, for a pack of sides
    const double APPLY_STEP_ROWS "8.0"  # starting a sweep costs as much as so many rows
    const double VECTOR_CYCLES "50.0"  # a unit reflector
    const double VECTOR_ENTRY_CYCLES "5.0"
