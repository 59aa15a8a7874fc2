// NEON on AArch64: 128-bit vectors in 32 registers. See baseline.h for each primitive.
#pragma once
#include <arm_neon.h>

inline namespace simd {

#if HH_DOUBLE
#define OP(name) name##_f64
#define WORDS(name) name##_u64
using Vec = float64x2_t;
using Flags = uint64x2_t;
HH_INLINE Flags to_words(Vec a) { return vreinterpretq_u64_f64(a); }
HH_INLINE Vec from_words(Flags a) { return vreinterpretq_f64_u64(a); }
HH_INLINE Vec v_load(const char* p) {
    return vreinterpretq_f64_u8(vld1q_u8(reinterpret_cast<const uint8_t*>(p)));
}
HH_INLINE void v_store(char* p, Vec a) {
    vst1q_u8(reinterpret_cast<uint8_t*>(p), vreinterpretq_u8_f64(a));
}
#else
#define OP(name) name##_f32
#define WORDS(name) name##_u32
using Vec = float32x4_t;
using Flags = uint32x4_t;
HH_INLINE Flags to_words(Vec a) { return vreinterpretq_u32_f32(a); }
HH_INLINE Vec from_words(Flags a) { return vreinterpretq_f32_u32(a); }
HH_INLINE Vec v_load(const char* p) {
    return vreinterpretq_f32_u8(vld1q_u8(reinterpret_cast<const uint8_t*>(p)));
}
HH_INLINE void v_store(char* p, Vec a) {
    vst1q_u8(reinterpret_cast<uint8_t*>(p), vreinterpretq_u8_f32(a));
}
#endif

constexpr int REGISTERS = 32;
constexpr int RUN_REALS = 16 / sizeof(real);

HH_INLINE Vec v_splat(real x) { return OP(vdupq_n)(x); }
HH_INLINE Vec v_add(Vec a, Vec b) { return OP(vaddq)(a, b); }
HH_INLINE Vec v_sub(Vec a, Vec b) { return OP(vsubq)(a, b); }
HH_INLINE Vec v_mul(Vec a, Vec b) { return OP(vmulq)(a, b); }
HH_INLINE Vec v_div(Vec a, Vec b) { return OP(vdivq)(a, b); }
HH_INLINE Vec v_mul_add(Vec a, Vec b, Vec c) { return OP(vfmaq)(c, a, b); }
HH_INLINE Vec v_mul_sub(Vec a, Vec b, Vec c) { return OP(vfmsq)(c, a, b); }
HH_INLINE Vec v_sqrt(Vec a) { return OP(vsqrtq)(a); }
HH_INLINE Vec v_max(Vec a, Vec b) { return OP(vmaxq)(a, b); }
HH_INLINE Vec v_min(Vec a, Vec b) { return OP(vminq)(a, b); }

HH_INLINE Vec v_and(Vec a, Vec b) { return from_words(WORDS(vandq)(to_words(a), to_words(b))); }
HH_INLINE Vec v_xor(Vec a, Vec b) { return from_words(WORDS(veorq)(to_words(a), to_words(b))); }
HH_INLINE Vec v_and_not(Vec a, Vec b) { return from_words(WORDS(vbicq)(to_words(a), to_words(b))); }
HH_INLINE Vec v_shift_up(Vec a) { return from_words(WORDS(vshlq_n)(to_words(a), MANTISSA_BITS)); }
HH_INLINE Vec v_shift_down(Vec a) { return from_words(WORDS(vshrq_n)(to_words(a), MANTISSA_BITS)); }

HH_INLINE Flags v_less(Vec a, Vec b) { return OP(vcltq)(a, b); }
HH_INLINE Flags v_at_most(Vec a, Vec b) { return OP(vcleq)(a, b); }
HH_INLINE Flags v_equal(Vec a, Vec b) { return OP(vceqq)(a, b); }
HH_INLINE Vec v_select(Flags f, Vec a, Vec b) { return OP(vbslq)(f, a, b); }
HH_INLINE Vec v_keep(Flags f, Vec a) { return from_words(WORDS(vandq)(f, to_words(a))); }
HH_INLINE Flags f_and(Flags a, Flags b) { return WORDS(vandq)(a, b); }
HH_INLINE Flags f_or(Flags a, Flags b) { return WORDS(vorrq)(a, b); }
HH_INLINE Flags f_not(Flags a) { return WORDS(vceqzq)(a); }
HH_INLINE unsigned f_bits(Flags a) {
    const word places[4] = {1, 2, 4, 8};
    return static_cast<unsigned>(WORDS(vaddvq)(f_and(a, WORDS(vld1q)(places))));
}

HH_INLINE void transpose(const Vec* in, Vec* out) {
#if HH_DOUBLE
    out[0] = vzip1q_f64(in[0], in[1]);
    out[1] = vzip2q_f64(in[0], in[1]);
#else
    Vec low02 = vzip1q_f32(in[0], in[2]), high02 = vzip2q_f32(in[0], in[2]);
    Vec low13 = vzip1q_f32(in[1], in[3]), high13 = vzip2q_f32(in[1], in[3]);
    out[0] = vzip1q_f32(low02, low13);
    out[1] = vzip2q_f32(low02, low13);
    out[2] = vzip1q_f32(high02, high13);
    out[3] = vzip2q_f32(high02, high13);
#endif
}

HH_INLINE void v_load_runs(char* const* at, isize offset, Vec* out) {
    Vec rows[RUN_REALS];
    for (int r = 0; r < RUN_REALS; ++r) rows[r] = v_load(at[r] + offset);
    transpose(rows, out);
}

HH_INLINE void v_store_runs(char* const* at, isize offset, const Vec* in) {
    Vec rows[RUN_REALS];
    transpose(in, rows);
    for (int r = 0; r < RUN_REALS; ++r) v_store(at[r] + offset, rows[r]);
}

HH_INLINE Vec v_load_each(char* const* at, isize offset) {
    real values[RUN_REALS];
    for (int r = 0; r < RUN_REALS; ++r) values[r] = peek<real>(at[r] + offset);
    return OP(vld1q)(values);
}

}  // namespace
