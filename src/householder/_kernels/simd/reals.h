// Reals: one real number for each SIMD lane. The build chooses the instruction set with
// HH_AVX512, HH_AVX2 or HH_NEON, and the precision with HH_DOUBLE. Each choice is a module of its
// own with hidden symbols, so that no wide instruction can leak into another.
#pragma once
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>

#if defined(_MSC_VER) && !defined(__clang__)
#include <intrin.h>
#define HH_INLINE __forceinline
#define HH_NEVER __declspec(noinline)
#if defined(_M_ARM64) || defined(_M_ARM64EC) || defined(_M_ARM)
#define HH_PREFETCH(p) __prefetch(p)
#else
#define HH_PREFETCH(p) _mm_prefetch(p, _MM_HINT_T1)
#endif
#else
#define HH_INLINE inline __attribute__((always_inline))
#define HH_NEVER __attribute__((noinline))
#define HH_PREFETCH(p) __builtin_prefetch(p, 0, 2)
#endif
#ifdef __SANITIZE_ADDRESS__
#define HH_INLINE_KERNEL inline  // forcing it would make that build ten times as slow
#else
#define HH_INLINE_KERNEL HH_INLINE
#endif
#ifndef HH_DOUBLE  // the entry points, which use none of the arithmetic
#define HH_DOUBLE 1
#define HH_COMPLEX 0
#endif

inline namespace simd {

using isize = std::ptrdiff_t;
#if HH_DOUBLE
using real = double;
using word = std::uint64_t;
#else
using real = float;
using word = std::uint32_t;
#endif
constexpr int MANTISSA_BITS = std::numeric_limits<real>::digits - 1;
constexpr int EXPONENT_BIAS = std::numeric_limits<real>::max_exponent - 1;
constexpr real EPSILON = std::numeric_limits<real>::epsilon();
constexpr real TINY = (std::numeric_limits<real>::min)();
constexpr real INFINITE_REAL = std::numeric_limits<real>::infinity();

// The caller's arrays need not be aligned.
template <class T>
HH_INLINE T peek(const void* p) {
    T value;
    std::memcpy(&value, p, sizeof value);
    return value;
}
template <class T>
HH_INLINE void poke(void* p, T value) {
    std::memcpy(p, &value, sizeof value);
}
HH_INLINE word to_word(real x) { return peek<word>(&x); }
HH_INLINE real from_word(word x) { return peek<real>(&x); }

}  // namespace

#if defined(HH_AVX512)
#include "avx512.h"
#elif defined(HH_AVX2)
#include "avx2.h"
#elif defined(HH_NEON)
#include "neon.h"
#else
#include "baseline.h"
#endif

inline namespace simd {

constexpr int LANES = sizeof(Vec) / sizeof(real);
constexpr unsigned ALL_LANES = (1u << LANES) - 1;

struct Mask { Flags f; };
struct Reals { Vec v; };

HH_INLINE Mask operator&(Mask a, Mask b) { return {f_and(a.f, b.f)}; }
HH_INLINE Mask operator|(Mask a, Mask b) { return {f_or(a.f, b.f)}; }
HH_INLINE Mask operator~(Mask a) { return {f_not(a.f)}; }
HH_INLINE unsigned bits(Mask a) { return f_bits(a.f); }

HH_INLINE Reals splat(double x) { return {v_splat(static_cast<real>(x))}; }
HH_INLINE Reals operator+(Reals a, Reals b) { return {v_add(a.v, b.v)}; }
HH_INLINE Reals operator-(Reals a, Reals b) { return {v_sub(a.v, b.v)}; }
HH_INLINE Reals operator*(Reals a, Reals b) { return {v_mul(a.v, b.v)}; }
HH_INLINE Reals operator/(Reals a, Reals b) { return {v_div(a.v, b.v)}; }
HH_INLINE Reals operator-(Reals a) { return {v_xor(a.v, v_splat(real(-0.0)))}; }
HH_INLINE Mask operator<(Reals a, Reals b) { return {v_less(a.v, b.v)}; }
HH_INLINE Mask operator>(Reals a, Reals b) { return b < a; }
HH_INLINE Mask operator<=(Reals a, Reals b) { return {v_at_most(a.v, b.v)}; }
HH_INLINE Mask operator>=(Reals a, Reals b) { return b <= a; }
HH_INLINE Mask operator==(Reals a, Reals b) { return {v_equal(a.v, b.v)}; }
HH_INLINE Mask no_lanes() { return splat(0) < splat(0); }
HH_INLINE Mask every_lane() { return splat(0) == splat(0); }
HH_INLINE Reals mul_add(Reals a, Reals b, Reals c) { return {v_mul_add(a.v, b.v, c.v)}; }
HH_INLINE Reals mul_sub(Reals a, Reals b, Reals c) { return {v_mul_sub(a.v, b.v, c.v)}; }
HH_INLINE Reals root(Reals a) { return {v_sqrt(a.v)}; }
HH_INLINE Reals larger(Reals a, Reals b) { return {v_max(a.v, b.v)}; }
HH_INLINE Reals smaller(Reals a, Reals b) { return {v_min(a.v, b.v)}; }
HH_INLINE Reals magnitude(Reals a) { return {v_and_not(a.v, v_splat(real(-0.0)))}; }
HH_INLINE Reals choose(Mask m, Reals a, Reals b) { return {v_select(m.f, a.v, b.v)}; }
HH_INLINE Reals keep(Mask m, Reals a) { return {v_keep(m.f, a.v)}; }
// a, negated where b has its sign bit set.
HH_INLINE Reals flip_sign(Reals a, Reals b) {
    return {v_xor(a.v, v_and(b.v, v_splat(real(-0.0))))};
}

HH_INLINE real* lanes_of(Reals* a) { return reinterpret_cast<real*>(a); }
HH_INLINE Reals lane_numbers() {
    static const real numbers[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return {v_load(reinterpret_cast<const char*>(numbers))};
}

// Adding this leaves a small whole number in the low bits of the mantissa.
constexpr real WHOLE = 1 / EPSILON;

// 2^e, for a whole e in the normal range.
HH_INLINE Reals power_of_two(Reals e) { return {v_shift_up((e + splat(WHOLE + EXPONENT_BIAS)).v)}; }
// floor(log2 a), for a positive normal a.
HH_INLINE Reals exponent_field(Reals a) {
    return Reals{v_xor(v_shift_down(a.v), v_splat(WHOLE))} - splat(WHOLE + EXPONENT_BIAS);
}
// The power of two that brings a normal a into [2, 4); infinite below that range, 0 above it.
HH_INLINE Reals balancing_power(Reals a) { return {v_and_not(v_splat(INFINITE_REAL), a.v)}; }
HH_INLINE Reals nearest_whole(Reals a) { return (a + splat(1.5 * WHOLE)) - splat(1.5 * WHOLE); }

}  // namespace
