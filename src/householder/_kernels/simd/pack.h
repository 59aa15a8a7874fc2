// Pack: one number of the working type for each SIMD lane. With HH_COMPLEX it is two Reals.
#pragma once
#include <type_traits>

#include "reals.h"

inline namespace simd {

constexpr int PARTS = HH_COMPLEX ? 2 : 1;
constexpr int RUN = RUN_REALS > PARTS ? RUN_REALS / PARTS : 1;  // numbers that load_run moves

struct Scalar { real part[PARTS]; };
struct Addresses { char* at[LANES]; };

#if HH_COMPLEX
struct Pack { Reals re, im; };

HH_INLINE Pack make_pack(Reals re, Reals im) { return {re, im}; }
HH_INLINE Reals imag(Pack a) { return a.im; }
HH_INLINE Pack operator*(Pack a, Pack b) {
    return {mul_sub(a.im, b.im, a.re * b.re), mul_add(a.im, b.re, a.re * b.im)};
}
HH_INLINE Pack mul_add(Pack a, Pack b, Pack c) {
    return {mul_sub(a.im, b.im, mul_add(a.re, b.re, c.re)),
            mul_add(a.im, b.re, mul_add(a.re, b.im, c.im))};
}
HH_INLINE Pack mul_sub(Pack a, Pack b, Pack c) {
    return {mul_add(a.im, b.im, mul_sub(a.re, b.re, c.re)),
            mul_sub(a.im, b.re, mul_sub(a.re, b.im, c.im))};
}
HH_INLINE Pack conj_mul_add(Pack a, Pack b, Pack c) {
    return {mul_add(a.im, b.im, mul_add(a.re, b.re, c.re)),
            mul_sub(a.im, b.re, mul_add(a.re, b.im, c.im))};
}
HH_INLINE Reals add_imag_square(Pack a, Reals sum) { return mul_add(a.im, a.im, sum); }
HH_INLINE Reals size_of(Pack a) { return larger(magnitude(a.re), magnitude(a.im)); }
HH_INLINE Reals modulus_bound(Pack a) { return magnitude(a.re) + magnitude(a.im); }
HH_INLINE Mask is_number(Pack a) { return (a.re == a.re) & (a.im == a.im); }
HH_INLINE Pack reciprocal(Pack a, Reals b) {
    Reals inverse = splat(1) / mul_add(a.re, a.re, a.im * a.im), scale = splat(1) / b;
    return {a.re * inverse * scale, -a.im * inverse * scale};
}
HH_INLINE Pack operator/(Pack a, Pack b) {
    // A power of two first brings b near 1, so that its square stays in range.
    Reals scale = balancing_power(larger(size_of(b), splat(TINY))) * splat(0.25);
    return Pack{a.re * scale, a.im * scale} * reciprocal({b.re * scale, b.im * scale}, splat(1));
}
#else
struct Pack { Reals re; };

HH_INLINE Pack make_pack(Reals re, Reals) { return {re}; }
HH_INLINE Reals imag(Pack) { return splat(0); }
HH_INLINE Pack operator*(Pack a, Pack b) { return {a.re * b.re}; }
HH_INLINE Pack mul_add(Pack a, Pack b, Pack c) { return {mul_add(a.re, b.re, c.re)}; }
HH_INLINE Pack mul_sub(Pack a, Pack b, Pack c) { return {mul_sub(a.re, b.re, c.re)}; }
HH_INLINE Pack conj_mul_add(Pack a, Pack b, Pack c) { return mul_add(a, b, c); }
HH_INLINE Reals add_imag_square(Pack, Reals sum) { return sum; }
HH_INLINE Reals size_of(Pack a) { return magnitude(a.re); }
HH_INLINE Reals modulus_bound(Pack a) { return magnitude(a.re); }
HH_INLINE Mask is_number(Pack a) { return a.re == a.re; }
HH_INLINE Pack reciprocal(Pack a, Reals b) { return {splat(1) / (a.re * b)}; }
HH_INLINE Pack operator/(Pack a, Pack b) { return {a.re / b.re}; }
#endif

HH_INLINE Pack as_pack(Reals a) { return make_pack(a, splat(0)); }
HH_INLINE Pack constant(double x) { return as_pack(splat(x)); }
HH_INLINE Pack operator+(Pack a, Pack b) { return make_pack(a.re + b.re, imag(a) + imag(b)); }
HH_INLINE Pack operator-(Pack a, Pack b) { return make_pack(a.re - b.re, imag(a) - imag(b)); }
HH_INLINE Pack operator-(Pack a) { return make_pack(-a.re, -imag(a)); }
HH_INLINE Pack operator*(Pack a, Reals b) { return make_pack(a.re * b, imag(a) * b); }
HH_INLINE Pack conjugate(Pack a) { return make_pack(a.re, -imag(a)); }
HH_INLINE Reals add_square(Pack a, Reals c) { return add_imag_square(a, mul_add(a.re, a.re, c)); }
HH_INLINE Pack keep(Mask m, Pack a) { return make_pack(keep(m, a.re), keep(m, imag(a))); }
HH_INLINE Pack choose(Mask m, Pack a, Pack b) {
    return make_pack(choose(m, a.re, b.re), choose(m, imag(a), imag(b)));
}

HH_INLINE Reals* parts_of(Pack* a) { return reinterpret_cast<Reals*>(a); }

// The number at p in every lane. Its imaginary part lies `gap` bytes after its real part.
HH_INLINE Pack broadcast(const char* p, isize gap) {
    Reals re = {v_splat(peek<real>(p))};
    return make_pack(re, PARTS == 2 ? Reals{v_splat(peek<real>(p + gap))} : re);
}

HH_INLINE Pack load_each(const Addresses& from, isize offset) {
    Reals re = {v_load_each(from.at, offset)};
    isize next = offset + isize(sizeof(real));
    return make_pack(re, PARTS == 2 ? Reals{v_load_each(from.at, next)} : re);
}

// Moves RUN neighbouring numbers between each lane's address and packs that lie `step` apart.
HH_INLINE void load_run(const Addresses& from, isize offset, Pack* packs, isize step) {
    Vec parts[RUN * PARTS];
    for (int r = 0; r < RUN * PARTS; r += RUN_REALS)
        v_load_runs(from.at, offset + r * isize(sizeof(real)), parts + r);
    for (int r = 0; r < RUN * PARTS; ++r) parts_of(packs + r / PARTS * step)[r % PARTS].v = parts[r];
}
// As load_run, for LONG_RUN numbers.
#ifdef HH_LONG_RUNS
constexpr int LONG_RUN = 2 * RUN;
HH_INLINE void load_long_run(const Addresses& from, isize offset, Pack* packs, isize step) {
    Vec parts[2 * RUN_REALS];
    v_load_long_runs(from.at, offset, parts);
    for (int r = 0; r < 2 * RUN_REALS; ++r) parts_of(packs + r / PARTS * step)[r % PARTS].v = parts[r];
}
#else
constexpr int LONG_RUN = RUN;
HH_INLINE void load_long_run(const Addresses& from, isize offset, Pack* packs, isize step) {
    load_run(from, offset, packs, step);
}
#endif
HH_INLINE void store_run(const Addresses& to, isize offset, Pack* packs, isize step) {
    Vec parts[RUN * PARTS];
    for (int r = 0; r < RUN * PARTS; ++r) parts[r] = parts_of(packs + r / PARTS * step)[r % PARTS].v;
    for (int r = 0; r < RUN * PARTS; r += RUN_REALS)
        v_store_runs(to.at, offset + r * isize(sizeof(real)), parts + r);
}

// Cython gives `p if wanted else NULL` the type void*.
template <class T>
HH_INLINE T* only_if(bool wanted, T* p) {
    return wanted ? p : nullptr;
}

HH_INLINE Reals load_reals(const char* p) { return {v_load(p)}; }
// Converts LANES neighbouring numbers of type T.
template <class T>
HH_INLINE Reals load_converted(const T* p) {
    Reals result;
#if defined(__GNUC__)
    // Compilers widen short integers well only by way of int.
    using Plain = std::remove_const_t<T>;  // Cython 3.1 names T with its const
    using Wide = std::conditional_t<std::is_integral_v<T>, int, Plain>;
    typedef Plain Stored __attribute__((vector_size(LANES * sizeof(T))));
    typedef Wide Widened __attribute__((vector_size(LANES * sizeof(Wide))));
    typedef real Converted __attribute__((vector_size(LANES * sizeof(real))));
    Stored stored;
    std::memcpy(&stored, static_cast<const void*>(p), sizeof stored);
    Converted converted = __builtin_convertvector(__builtin_convertvector(stored, Widened), Converted);
    std::memcpy(&result, &converted, sizeof result);
#else
    for (int lane = 0; lane < LANES; ++lane) lanes_of(&result)[lane] = real(peek<T>(p + lane));
#endif
    return result;
}
#if defined(HH_AVX512) || defined(HH_AVX2)
// GCC widens bytes one at a time.
HH_INLINE Reals load_bytes(const char* p) {
    if constexpr (LANES == 4) return {v_from_bytes(_mm_cvtsi32_si128(peek<int>(p)))};
    auto bytes = reinterpret_cast<const __m128i*>(p);
    return {v_from_bytes(LANES == 8 ? _mm_loadl_epi64(bytes) : _mm_loadu_si128(bytes))};
}
#else
HH_INLINE Reals load_bytes(const char* p) {
    return load_converted(reinterpret_cast<const unsigned char*>(p));
}
#endif
// Reverses the bytes of each T in `value`, which is an unsigned integer as wide or a vector of them.
template <class T, class Bits>
HH_INLINE void reverse_bytes(Bits& value) {
    if constexpr (sizeof(T) == 8) {
        value = value >> 32 | value << 32;
        value = (value >> 16 & 0x0000ffff0000ffffu) | (value & 0x0000ffff0000ffffu) << 16;
        value = (value >> 8 & 0x00ff00ff00ff00ffu) | (value & 0x00ff00ff00ff00ffu) << 8;
    } else if constexpr (sizeof(T) == 4) {
        value = value >> 16 | value << 16;
        value = (value >> 8 & 0x00ff00ffu) | (value & 0x00ff00ffu) << 8;
    } else {
        value = Bits(value >> 8 | value << 8);
    }
}
// As load_converted, from the other byte order.
template <class T>
HH_INLINE Reals load_swapped(const T* p) {
    using Short = std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint16_t>;
    using Bits = std::conditional_t<sizeof(T) == 8, std::uint64_t, Short>;
#if defined(__GNUC__)
    typedef Bits Stored __attribute__((vector_size(LANES * sizeof(T))));
    Stored stored;
    std::memcpy(&stored, static_cast<const void*>(p), sizeof stored);
    reverse_bytes<T>(stored);
#else
    Bits stored[LANES];
    std::memcpy(stored, p, sizeof stored);
    for (Bits& bits : stored) reverse_bytes<T>(bits);
#endif
    return load_converted(reinterpret_cast<const T*>(&stored));
}
HH_INLINE void store_reals(char* p, Reals a) { v_store(p, a.v); }
HH_INLINE void prefetch(const char* p) { HH_PREFETCH(p); }

}  // namespace
