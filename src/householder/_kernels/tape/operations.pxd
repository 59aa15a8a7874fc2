"""What each operation of a tape does to one row. The first two functions want a constant code."""

from libc cimport math

from ..base.views cimport isize
from ..elementary.exponential cimport exp_of, expm1_of
from ..elementary.hyperbolic cimport tanh_of
from ..elementary.logarithm cimport log1p_of, log_of
from ..elementary.powers cimport pow_of
from ..elementary.trigonometric cimport cos_of, sin_of
from ..simd.pack cimport *
from .codes cimport *

cdef enum:
    SINC_TERMS = 9  # of the series for its slope; below 1, the next is under a rounding


cdef inline reals unless_nan(reals a) noexcept nogil:
    return keep(a == a, a)


cdef inline reals truth_of(mask flags) noexcept nogil:
    return keep(flags, splat(1))


cdef inline mask is_normal(reals a) noexcept nogil:
    return (magnitude(a) >= splat(TINY)) & (magnitude(a) < splat(math.INFINITY))


cdef inline inlined cheap_result(
    isize code, reals a, reals b, reals c, reals* result
) noexcept nogil:
    """Do an operation up to LAST_CHEAP."""
    if code == ADD:
        result[0] = a + b
    elif code == SUBTRACT:
        result[0] = a - b
    elif code == MULTIPLY:
        result[0] = a * b
    elif code == DIVIDE:
        result[0] = a / b
    elif code == MULTIPLY_ADD:
        result[0] = mul_add(a, b, c)
    elif code == CHAIN:
        result[0] = unless_nan(a * b)
    elif code == CHAIN_DIVIDE:
        result[0] = unless_nan(a / b)
    elif code == CHAIN_ADD:
        result[0] = unless_nan(unless_nan(a * b) + c)
    elif code == NEGATIVE:
        result[0] = -a
    elif code == ABSOLUTE:
        result[0] = magnitude(a)
    elif code == SIGN:
        result[0] = choose(magnitude(a) > splat(0), flip_sign(splat(1), a), magnitude(a))
    elif code == FLIP_SIGN:
        result[0] = flip_sign(a, b)
    elif code == MINIMUM:
        result[0] = choose((a < b) | ~(a == a), a, b)
    elif code == MAXIMUM:
        result[0] = choose((a > b) | ~(a == a), a, b)
    elif code == LESS:
        result[0] = truth_of(a < b)
    elif code == LESS_EQUAL:
        result[0] = truth_of(a <= b)
    elif code == EQUAL:
        result[0] = truth_of(a == b)
    elif code == NOT_EQUAL:
        result[0] = truth_of(~(a == b))
    elif code == WHERE:
        result[0] = choose(a == splat(0), c, b)
    else:
        result[0] = root(a)


cdef inline inlined vector_result(
    isize code, reals a, reals b, reals c, reals* result
) noexcept nogil:
    """Do an operation after LAST_CHEAP, up to LAST_VECTOR."""
    if code == EXP:
        result[0] = exp_of(a)
    elif code == EXPM1:
        result[0] = expm1_of(a)
    elif code == LOG:
        result[0] = log_of(a)
    elif code == LOG1P:
        result[0] = log1p_of(a)
    elif code == LOGADDEXP:
        # Equal infinities have no difference.
        result[0] = larger(a, b) + log1p_of(exp_of(keep(~(a == b), -magnitude(a - b))))
    elif code == POWER:
        result[0] = pow_of(a, b)
    elif code == POWER_SLOPE:
        result[0] = power_slope(a, b, c)
    elif code == SIN:
        result[0] = sin_of(a)
    elif code == COS:
        result[0] = cos_of(a)
    elif code == SINC:
        result[0] = choose(a == splat(0), splat(1), sin_of(a) / a)
    elif code == SINC_SLOPE:
        result[0] = sinc_slope(a, b)
    elif code == SINH:
        result[0] = hyperbolic_sine(a)
    elif code == COSH:
        result[0] = hyperbolic_cosine(a)
    elif code == TANH:
        result[0] = tanh_of(a)
    else:
        result[0] = hypotenuse(a, b)


cdef inline reals power_slope(reals base, reals exponent, reals power) noexcept nogil:
    cdef mask usual = is_normal(power)
    if bits(usual) == ALL_LANES:
        return power / base
    return choose(usual, power / base, pow_of(base, exponent - splat(1)))


cdef inline reals sinc_slope(reals a, reals sinc) noexcept nogil:
    """(cos a - sinc) / a. That cancels near 0, where it is -a/3 (1 - a²/10 (1 - a²/28 ...))."""
    cdef reals square = a * a, series = splat(1)
    cdef isize k
    for k in range(SINC_TERMS - 1, 0, -1):
        series = mul_add(square * splat(-1.0 / (2 * k * (2 * k + 3))), series, splat(1))
    return choose(square < splat(1), a * splat(-1.0 / 3) * series, (cos_of(a) - sinc) / a)


cdef inline reals hyperbolic_sine(reals a) noexcept nogil:
    cdef reals grown = expm1_of(magnitude(a))
    cdef reals result = flip_sign(splat(0.5) * (grown + grown / (grown + splat(1))), a)
    return mended(result, grown < splat(math.INFINITY), SINH, a, a)


cdef inline reals hyperbolic_cosine(reals a) noexcept nogil:
    cdef reals grown = exp_of(magnitude(a))
    cdef reals result = mul_add(splat(0.5), grown, splat(0.5) / grown)
    return mended(result, grown < splat(math.INFINITY), COSH, a, a)


cdef inline reals hypotenuse(reals a, reals b) noexcept nogil:
    cdef reals square = mul_add(a, a, b * b)
    return mended(root(square), is_normal(square), HYPOT, a, b)


cdef inline reals mended(reals result, mask sound, isize code, reals a, reals b) noexcept nogil:
    """The result in the sound lanes, and the C library's in those that left a formula's range."""
    if bits(sound) == ALL_LANES:
        return result
    return choose(sound, result, library_result(code, a, b))


cdef inline reals library_result(isize code, reals a, reals b) noexcept nogil:
    """The result of an operation after LAST_VECTOR, or of one that `mended` hands on."""
    cdef isize lane
    for lane in range(LANES):
        call_library(code, lanes_of(&a) + lane, lanes_of(&b)[lane])
    return a


cdef inline outlined call_library(isize code, real* place, double b) noexcept nogil:
    """Replace the first operand by the result."""
    cdef double a = place[0]
    if code == SINH:
        a = math.sinh(a)
    elif code == COSH:
        a = math.cosh(a)
    elif code == HYPOT:
        a = math.hypot(a, b)
    elif code == CBRT:
        a = math.cbrt(a)
    elif code == LOG2:
        a = math.log2(a)
    elif code == LOG10:
        a = math.log10(a)
    elif code == TAN:
        a = math.tan(a)
    elif code == ARCSIN:
        a = math.asin(a)
    elif code == ARCCOS:
        a = math.acos(a)
    elif code == ARCTAN:
        a = math.atan(a)
    elif code == ARCTAN2:
        a = math.atan2(a, b)
    elif code == ARCSINH:
        a = math.asinh(a)
    elif code == ARCCOSH:
        a = math.acosh(a)
    elif code == ARCTANH:
        a = math.atanh(a)
    elif code == ERF:
        a = math.erf(a)
    elif code == ERFC:
        a = math.erfc(a)
    elif code == FLOOR:
        a = math.floor(a)
    elif code == RINT:
        a = math.rint(a)
    else:
        a = math.fmod(a, b)
    place[0] = <real>a
