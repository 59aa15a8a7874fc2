"""Everything optional that a job can ask for. A route runs it only if it lists them all."""

cpdef enum Option:
    # The rows
    WEIGHTS
    OMIT  # leave out rows with NaN
    RIDGE
    POLYNOMIAL  # `a` holds the abscissae
    GROUPS  # the systems are groups of the rows of each series
    WINDOWS  # a fit for each row's trailing window
    MIN_ROWS  # a fit of fewer rows is NaN
    COUNTS  # the rows come from a partial QR, and stand for so many observations
    STIFF_ROWS  # they may differ greatly in size
    ALREADY_TRIANGULAR  # `a` is an R

    # The rank rule
    RCOND
    COARSER_ROWS  # less precise arithmetic made them
    ENTRIES  # the rule has the rows behind a partial QR, or their largest entries
    BASIC  # 0 for the unknowns that cannot be determined

    # The results
    ERRORS
    COVARIANCE
    UNSCALED_ERRORS  # take the weights as 1 / σ²
    UNSCALED_COVARIANCE  # likewise
    COV_FACTOR  # W, where WWᴴ is the covariance for unit variance
    CENTRED  # a polynomial as it was fitted, on its own axis
    POINT_VARIANCE  # |aW|² for one row a of each system

    # The results of the second pass, beside errors and covariance
    RESIDUALS
    LEVERAGE

    # Factors
    PIVOTING
    POSITIVE  # no negative entry on the diagonal of R
    LOWER
    UNIT_DIAGONAL
    ADJOINT
    ROW_BLOCKS  # the systems are blocks of one tall matrix, and must be factored alike each time

    # The two stages of TSQR, which only its own driver asks for
    INTO_PARTS
    FROM_PARTS
    KNOWN_EXTENTS  # the parts are in the basis of a polynomial

ctypedef unsigned long long Options  # a bit for each


cdef inline Options option(Option which) noexcept nogil:
    """The set of that option alone."""
    return <Options>1 << <int>which


cdef inline bint has(Options options, Option which) noexcept nogil:
    """Whether the set holds that option."""
    return options & option(which) != 0
