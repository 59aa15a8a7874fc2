"""The number types of the kernels, which are compiled once for each type and instruction set.

A `pack` holds one number of the working type in each SIMD lane, and `reals` one real number.
A `scalar` is one number as it lies in an array.
"""

cdef extern from "simd/pack.h" nogil:
    # Return types that tell the compiler to inline a function always (so that constant
    # arguments unroll its loops) or never (so that rare paths stay out of hot ones).
    ctypedef void inlined "HH_INLINE_KERNEL void"
    ctypedef void outlined "HH_NEVER void"

    ctypedef double real  # or float
    ctypedef struct scalar "Scalar":
        pass

    enum:
        LANES
        PARTS  # reals to a number
        RUN  # neighbouring numbers that one transposition moves for each lane
        LONG_RUN  # likewise, for the widest one that the instruction set has for loads
        REGISTERS  # vector registers
        DOUBLE "HH_DOUBLE"
    const unsigned ALL_LANES  # a bit for each lane
    const real EPSILON
    const real TINY  # the smallest normal number

    ctypedef struct Addresses:
        char* at[LANES]

    cppclass mask "Mask":
        mask operator&(mask)
        mask operator|(mask)
        mask operator~()

    cppclass reals "Reals":
        reals operator+(reals)
        reals operator-(reals)
        reals operator*(reals)
        reals operator/(reals)
        reals operator-()
        mask operator<(reals)
        mask operator>(reals)
        mask operator<=(reals)
        mask operator>=(reals)
        mask operator==(reals)

    cppclass pack "Pack":
        reals re
        pack operator+(pack)
        pack operator-(pack)
        pack operator*(pack)
        pack operator*(reals)
        pack operator/(pack)
        pack operator-()

    unsigned bits(mask)  # bit l is the flag of lane l
    mask* pointer_to "&" (mask&)  # Cython takes a unary & for the operator above
    mask no_lanes()
    mask every_lane()
    reals splat(double)  # that value in every lane
    pack constant(double)  # likewise
    pack as_pack(reals)
    pack make_pack(reals re, reals im)
    reals lane_numbers()  # 0, 1, 2 and so on
    real* lanes_of(reals*)  # as an array of LANES numbers
    reals* parts_of(pack*)  # as an array of PARTS registers

    reals mul_add(reals a, reals b, reals c)
    pack mul_add(pack a, pack b, pack c)  # c + a b
    pack mul_sub(pack a, pack b, pack c)  # c - a b
    pack conj_mul_add(pack a, pack b, pack c)  # c + conj(a) b
    reals add_square(pack a, reals c)  # c + |a|²
    reals add_imag_square(pack a, reals c)  # c + (im a)²
    pack reciprocal(pack a, reals b)  # 1 / (a b)
    pack conjugate(pack)
    reals size_of(pack)  # the larger of |re| and |im|
    reals modulus_bound(pack)  # |re| + |im|
    mask is_number(pack)  # neither part is NaN
    reals root(reals)  # the square root
    reals magnitude(reals)
    reals larger(reals, reals)
    reals smaller(reals, reals)
    reals flip_sign(reals a, reals sign)  # -a where the sign bit of `sign` is set, else a
    reals choose(mask, reals, reals)  # the first where the mask is set, else the second
    pack choose(mask, pack, pack)
    reals keep(mask, reals)  # 0 in the other lanes
    pack keep(mask, pack)

    reals power_of_two(reals e)  # 2^e, for a whole e in the normal range
    reals exponent_field(reals a)  # floor(log2 a), for a positive normal a
    reals balancing_power(reals a)  # the power of two that brings a normal a into [2, 4)
    reals nearest_whole(reals)

    # One number for every lane. Its imaginary part lies `gap` bytes after its real part.
    pack broadcast(const char*, Py_ssize_t gap)
    pack load_each(Addresses, Py_ssize_t offset)  # one number from each lane's address
    # These move a run of numbers between each lane's address and packs that lie `step` apart.
    void load_run(Addresses, Py_ssize_t offset, pack*, Py_ssize_t step)
    void load_long_run(Addresses, Py_ssize_t offset, pack*, Py_ssize_t step)
    void store_run(Addresses, Py_ssize_t offset, pack*, Py_ssize_t step)
    # These move LANES neighbouring numbers, one to a lane.
    reals load_reals(const char*)
    reals load_converted[T](const T*)
    reals load_bytes(const char*)  # unsigned
    reals load_swapped[T](const T*)  # from the other byte order; T has two bytes or more
    void store_reals(char*, reals)

    void prefetch(const char*)
    T* only_if[T](bint wanted, T* pointer)  # else NULL

cdef extern from "simd/constants.h" nogil:
    # Each calls an `inlined` function with the arguments that follow it, and then a constant.
    # (value, first, last, function, ...): the constant is `value`, which must lie in that range.
    void inlined_for "HH_INLINED_FOR" (Py_ssize_t value, ...)
    void compiled_for "HH_COMPILED_FOR" (Py_ssize_t value, ...)  # each as a function of its own
    # (count, function, ...): the constant is 0, 1, 2 and so on. It is for loops too large
    # for a compiler to unroll.
    void unrolled "HH_UNROLLED" (Py_ssize_t count, ...)
