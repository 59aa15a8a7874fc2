"""Everything optional that a job can ask for. A route runs it only if it lists them all."""

cpdef enum Option:
    # The rows
    WEIGHTS
    OMIT  # leave out rows with NaN
    RIDGE
    POLYNOMIAL  # `a` holds the abscissae
    GROUPS  # the systems are groups of the rows of each series
    WINDOWS  # a fit for each row's trailing window
    MIN_ROWS
    COUNTS  # the rows are summaries, which stand for so many observations
    STIFF_ROWS  # they may differ greatly in size
    ALREADY_TRIANGULAR

    # The rank rule
    RCOND
    COARSER_ROWS  # less precise arithmetic made them
    ENTRIES
    BASIC  # 0 for the unknowns that cannot be determined

    # The results
    ERRORS
    COVARIANCE
    UNSCALED_ERRORS  # take the weights as 1 / σ²
    UNSCALED_COVARIANCE
    COV_FACTOR  # of the covariance for unit variance
    CENTRED  # a polynomial as it was fitted, on its own axis
    POINT_VARIANCE

    # The results of the second pass, beside errors and covariance
    RESIDUALS
    LEVERAGE

    # Factors
    PIVOTING
    POSITIVE
    LOWER
    UNIT_DIAGONAL
    ADJOINT
    ROW_BLOCKS  # the systems are blocks of one tall matrix, and must be factored alike each time

    # The two stages of TSQR, which only the planner asks for
    INTO_PARTS
    FROM_PARTS
    KNOWN_EXTENTS  # the parts are in the basis of a polynomial

ctypedef unsigned long long Options  # a bit for each


cdef inline Options option(Option which) noexcept nogil:
    return <Options>1 << <int>which


cdef inline bint has(Options options, Option which) noexcept nogil:
    return options & option(which) != 0
