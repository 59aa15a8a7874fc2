// AVX-512 (F and DQ): 512-bit vectors in 32 registers. See baseline.h for each primitive.
#pragma once
#include <immintrin.h>

inline namespace simd {

#if HH_DOUBLE
#define OP(name) _mm512_##name##_pd
#define COMPARE _mm512_cmp_pd_mask
using Vec = __m512d;
HH_INLINE Vec v_from_bytes(__m128i a) { return _mm512_cvtepi32_pd(_mm256_cvtepu8_epi32(a)); }
using Flags = __mmask8;
HH_INLINE __m512 to_floats(Vec a) { return _mm512_castpd_ps(a); }
HH_INLINE Vec from_floats(__m512 a) { return _mm512_castps_pd(a); }
HH_INLINE Vec v_and(Vec a, Vec b) { return _mm512_and_pd(a, b); }
HH_INLINE Vec v_xor(Vec a, Vec b) { return _mm512_xor_pd(a, b); }
HH_INLINE Vec v_shift_up(Vec a) {
    return _mm512_castsi512_pd(_mm512_slli_epi64(_mm512_castpd_si512(a), MANTISSA_BITS));
}
HH_INLINE Vec v_shift_down(Vec a) {
    return _mm512_castsi512_pd(_mm512_srli_epi64(_mm512_castpd_si512(a), MANTISSA_BITS));
}
#else
#define OP(name) _mm512_##name##_ps
#define COMPARE _mm512_cmp_ps_mask
using Vec = __m512;
HH_INLINE Vec v_from_bytes(__m128i a) { return _mm512_cvtepi32_ps(_mm512_cvtepu8_epi32(a)); }
using Flags = __mmask16;
HH_INLINE __m512 to_floats(Vec a) { return a; }
HH_INLINE Vec from_floats(__m512 a) { return a; }
HH_INLINE Vec v_and(Vec a, Vec b) { return _mm512_and_ps(a, b); }
HH_INLINE Vec v_xor(Vec a, Vec b) { return _mm512_xor_ps(a, b); }
HH_INLINE Vec v_shift_up(Vec a) {
    return _mm512_castsi512_ps(_mm512_slli_epi32(_mm512_castps_si512(a), MANTISSA_BITS));
}
HH_INLINE Vec v_shift_down(Vec a) {
    return _mm512_castsi512_ps(_mm512_srli_epi32(_mm512_castps_si512(a), MANTISSA_BITS));
}
#endif

constexpr int REGISTERS = 32;
constexpr int PIECES = 4;

HH_INLINE Flags v_less(Vec a, Vec b) { return COMPARE(a, b, _CMP_LT_OQ); }
HH_INLINE Flags v_at_most(Vec a, Vec b) { return COMPARE(a, b, _CMP_LE_OQ); }
HH_INLINE Flags v_equal(Vec a, Vec b) { return COMPARE(a, b, _CMP_EQ_OQ); }
HH_INLINE Vec v_select(Flags f, Vec a, Vec b) { return OP(mask_blend)(f, b, a); }
HH_INLINE Vec v_keep(Flags f, Vec a) { return OP(maskz_mov)(f, a); }
HH_INLINE Flags f_and(Flags a, Flags b) { return static_cast<Flags>(a & b); }
HH_INLINE Flags f_or(Flags a, Flags b) { return static_cast<Flags>(a | b); }
HH_INLINE Flags f_not(Flags a) { return static_cast<Flags>(~a); }
HH_INLINE unsigned f_bits(Flags a) { return a; }

HH_INLINE Vec join(const __m128* pieces) {
    __m512 all = _mm512_insertf32x4(_mm512_castps128_ps512(pieces[0]), pieces[1], 1);
    return from_floats(_mm512_insertf32x4(_mm512_insertf32x4(all, pieces[2], 2), pieces[3], 3));
}
HH_INLINE void split(Vec a, __m128* pieces) {
    pieces[0] = _mm512_castps512_ps128(to_floats(a));
    pieces[1] = _mm512_extractf32x4_ps(to_floats(a), 1);
    pieces[2] = _mm512_extractf32x4_ps(to_floats(a), 2);
    pieces[3] = _mm512_extractf32x4_ps(to_floats(a), 3);
}

}  // namespace

#include "x86.h"

inline namespace simd {

// Two runs at once, with half the loads of two calls of v_load_runs.
#define HH_LONG_RUNS 1
HH_INLINE __m512 load_halves(const char* low, const char* high) {
    __m256 first = _mm256_loadu_ps(reinterpret_cast<const float*>(low));
    __m256 second = _mm256_loadu_ps(reinterpret_cast<const float*>(high));
    return _mm512_insertf32x8(_mm512_castps256_ps512(first), second, 1);
}
HH_INLINE void v_load_long_runs(char* const* at, isize offset, Vec* out) {
    Vec first[RUN_REALS], second[RUN_REALS];
    for (int r = 0; r < RUN_REALS; ++r, ++at) {
        __m512 low = load_halves(at[0] + offset, at[RUN_REALS] + offset);
        __m512 high = load_halves(at[2 * RUN_REALS] + offset, at[3 * RUN_REALS] + offset);
        first[r] = from_floats(_mm512_shuffle_f32x4(low, high, 0x88));
        second[r] = from_floats(_mm512_shuffle_f32x4(low, high, 0xDD));
    }
    transpose_pieces(first, out);
    transpose_pieces(second, out + RUN_REALS);
}

}  // namespace
