"""The operations of a tape, on operands a, b and c. Most are named after NumPy's ufuncs.

A truth value is 1 or 0.
"""

cpdef enum Code:
    # These are cheap, and take a group of rows at a time.
    ADD
    SUBTRACT
    MULTIPLY
    DIVIDE
    MULTIPLY_ADD  # a b + c
    CHAIN  # a b, but 0 where that is NaN: a product in the chain rule
    CHAIN_DIVIDE  # a / b, likewise
    CHAIN_ADD  # CHAIN plus c, and again 0 where that is NaN
    NEGATIVE
    ABSOLUTE
    SIGN
    FLIP_SIGN  # -a where b has its sign bit set, else a
    MINIMUM
    MAXIMUM
    LESS
    LESS_EQUAL
    EQUAL
    NOT_EQUAL
    WHERE  # b where a is true, else c
    SQRT

    # These are vector functions.
    EXP
    EXPM1
    LOG
    LOG1P
    LOGADDEXP
    POWER
    POWER_SLOPE  # a to the power b - 1, given that c is a to the power b
    SIN
    COS
    SINC  # sin(a) / a
    SINC_SLOPE  # its derivative, given that b is its value
    SINH
    COSH
    TANH
    HYPOT

    # These go lane by lane through the C library.
    CBRT
    LOG2
    LOG10
    TAN
    ARCSIN
    ARCCOS
    ARCTAN
    ARCTAN2
    ARCSINH
    ARCCOSH
    ARCTANH
    ERF
    ERFC
    FLOOR
    RINT
    FMOD

cdef enum:
    LAST_CHEAP = <int>SQRT
    LAST_VECTOR = <int>HYPOT
