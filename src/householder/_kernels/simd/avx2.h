// AVX2 with FMA: 256-bit vectors in 16 registers. See baseline.h for what each primitive means.
#pragma once
#include <immintrin.h>

inline namespace simd {

#if HH_DOUBLE
#define OP(name) _mm256_##name##_pd
using Vec = __m256d;
HH_INLINE __m256 to_floats(Vec a) { return _mm256_castpd_ps(a); }
HH_INLINE Vec from_floats(__m256 a) { return _mm256_castps_pd(a); }
HH_INLINE Vec v_from_bytes(__m128i a) { return _mm256_cvtepi32_pd(_mm_cvtepu8_epi32(a)); }
HH_INLINE Vec v_and(Vec a, Vec b) { return _mm256_and_pd(a, b); }
HH_INLINE Vec v_xor(Vec a, Vec b) { return _mm256_xor_pd(a, b); }
HH_INLINE Vec f_or(Vec a, Vec b) { return _mm256_or_pd(a, b); }
HH_INLINE Vec v_shift_up(Vec a) {
    return _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(a), MANTISSA_BITS));
}
HH_INLINE Vec v_shift_down(Vec a) {
    return _mm256_castsi256_pd(_mm256_srli_epi64(_mm256_castpd_si256(a), MANTISSA_BITS));
}
#else
#define OP(name) _mm256_##name##_ps
using Vec = __m256;
HH_INLINE __m256 to_floats(Vec a) { return a; }
HH_INLINE Vec from_floats(__m256 a) { return a; }
HH_INLINE Vec v_from_bytes(__m128i a) { return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(a)); }
HH_INLINE Vec v_and(Vec a, Vec b) { return _mm256_and_ps(a, b); }
HH_INLINE Vec v_xor(Vec a, Vec b) { return _mm256_xor_ps(a, b); }
HH_INLINE Vec f_or(Vec a, Vec b) { return _mm256_or_ps(a, b); }
HH_INLINE Vec v_shift_up(Vec a) {
    return _mm256_castsi256_ps(_mm256_slli_epi32(_mm256_castps_si256(a), MANTISSA_BITS));
}
HH_INLINE Vec v_shift_down(Vec a) {
    return _mm256_castsi256_ps(_mm256_srli_epi32(_mm256_castps_si256(a), MANTISSA_BITS));
}
#endif

using Flags = Vec;
constexpr int REGISTERS = 16;
constexpr int PIECES = 2;

HH_INLINE Flags v_less(Vec a, Vec b) { return OP(cmp)(a, b, _CMP_LT_OQ); }
HH_INLINE Flags v_at_most(Vec a, Vec b) { return OP(cmp)(a, b, _CMP_LE_OQ); }
HH_INLINE Flags v_equal(Vec a, Vec b) { return OP(cmp)(a, b, _CMP_EQ_OQ); }
HH_INLINE Vec v_select(Flags f, Vec a, Vec b) { return OP(blendv)(b, a, f); }
HH_INLINE Vec v_keep(Flags f, Vec a) { return v_and(f, a); }
HH_INLINE Flags f_and(Flags a, Flags b) { return v_and(a, b); }
HH_INLINE Flags f_not(Flags a) {
    return v_xor(a, from_floats(_mm256_castsi256_ps(_mm256_set1_epi32(-1))));
}
HH_INLINE unsigned f_bits(Flags a) { return OP(movemask)(a); }

HH_INLINE Vec join(const __m128* pieces) {
    return from_floats(_mm256_insertf128_ps(_mm256_castps128_ps256(pieces[0]), pieces[1], 1));
}
HH_INLINE void split(Vec a, __m128* pieces) {
    pieces[0] = _mm256_castps256_ps128(to_floats(a));
    pieces[1] = _mm256_extractf128_ps(to_floats(a), 1);
}

}  // namespace

#include "x86.h"
