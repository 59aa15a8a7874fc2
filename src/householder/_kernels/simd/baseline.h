// The portable twin of the vector headers: one lane, in standard C++. It defines what each
// primitive means; pack.h builds everything else from them.
#pragma once

inline namespace simd {

using Vec = real;
using Flags = bool;
constexpr int REGISTERS = 16;
constexpr int RUN_REALS = 1;  // reals that load_runs takes from each lane's address

HH_INLINE Vec v_splat(real x) { return x; }
HH_INLINE Vec v_load(const char* p) { return peek<real>(p); }
HH_INLINE void v_store(char* p, Vec a) { poke(p, a); }
HH_INLINE Vec v_add(Vec a, Vec b) { return a + b; }
HH_INLINE Vec v_sub(Vec a, Vec b) { return a - b; }
HH_INLINE Vec v_mul(Vec a, Vec b) { return a * b; }
HH_INLINE Vec v_div(Vec a, Vec b) { return a / b; }
HH_INLINE Vec v_mul_add(Vec a, Vec b, Vec c) { return c + a * b; }
HH_INLINE Vec v_mul_sub(Vec a, Vec b, Vec c) { return c - a * b; }
HH_INLINE Vec v_sqrt(Vec a) { return std::sqrt(a); }
// What these two give for NaN differs between instruction sets, so no kernel relies on it.
HH_INLINE Vec v_max(Vec a, Vec b) { return a > b ? a : b; }
HH_INLINE Vec v_min(Vec a, Vec b) { return a < b ? a : b; }

HH_INLINE Vec v_and(Vec a, Vec b) { return from_word(to_word(a) & to_word(b)); }
HH_INLINE Vec v_xor(Vec a, Vec b) { return from_word(to_word(a) ^ to_word(b)); }
HH_INLINE Vec v_and_not(Vec a, Vec b) { return from_word(to_word(a) & ~to_word(b)); }
HH_INLINE Vec v_shift_up(Vec a) { return from_word(to_word(a) << MANTISSA_BITS); }
HH_INLINE Vec v_shift_down(Vec a) { return from_word(to_word(a) >> MANTISSA_BITS); }

// Comparisons with NaN are false.
HH_INLINE Flags v_less(Vec a, Vec b) { return a < b; }
HH_INLINE Flags v_at_most(Vec a, Vec b) { return a <= b; }
HH_INLINE Flags v_equal(Vec a, Vec b) { return a == b; }
HH_INLINE Vec v_select(Flags f, Vec a, Vec b) { return f ? a : b; }
HH_INLINE Vec v_keep(Flags f, Vec a) { return f ? a : 0; }
HH_INLINE Flags f_and(Flags a, Flags b) { return a && b; }
HH_INLINE Flags f_or(Flags a, Flags b) { return a || b; }
HH_INLINE Flags f_not(Flags a) { return !a; }
HH_INLINE unsigned f_bits(Flags a) { return a; }

// Lane l of the result comes from at[l] + offset.
HH_INLINE Vec v_load_each(char* const* at, isize offset) { return v_load(at[0] + offset); }
// The same for RUN_REALS neighbouring reals at once: a transpose.
HH_INLINE void v_load_runs(char* const* at, isize offset, Vec* out) {
    out[0] = v_load(at[0] + offset);
}
HH_INLINE void v_store_runs(char* const* at, isize offset, const Vec* in) {
    v_store(at[0] + offset, in[0]);
}

}  // namespace
