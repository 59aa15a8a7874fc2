// What AVX2 and AVX-512 share. The including header defines Vec, the intrinsic name OP,
// and how 128-bit pieces join into a vector and split from one. See baseline.h.
#pragma once

inline namespace simd {

constexpr int RUN_REALS = 16 / sizeof(real);

HH_INLINE Vec v_splat(real x) { return OP(set1)(x); }
HH_INLINE Vec v_load(const char* p) { return OP(loadu)(reinterpret_cast<const real*>(p)); }
HH_INLINE void v_store(char* p, Vec a) { OP(storeu)(reinterpret_cast<real*>(p), a); }
HH_INLINE Vec v_add(Vec a, Vec b) { return OP(add)(a, b); }
HH_INLINE Vec v_sub(Vec a, Vec b) { return OP(sub)(a, b); }
HH_INLINE Vec v_mul(Vec a, Vec b) { return OP(mul)(a, b); }
HH_INLINE Vec v_div(Vec a, Vec b) { return OP(div)(a, b); }
HH_INLINE Vec v_mul_add(Vec a, Vec b, Vec c) { return OP(fmadd)(a, b, c); }
HH_INLINE Vec v_mul_sub(Vec a, Vec b, Vec c) { return OP(fnmadd)(a, b, c); }
HH_INLINE Vec v_sqrt(Vec a) { return OP(sqrt)(a); }
HH_INLINE Vec v_max(Vec a, Vec b) { return OP(max)(a, b); }
HH_INLINE Vec v_min(Vec a, Vec b) { return OP(min)(a, b); }
HH_INLINE Vec v_and_not(Vec a, Vec b) { return OP(andnot)(b, a); }

// Transposes the square inside each 128-bit piece. Inserting pieces straight from memory does
// the rest of a full transpose without the shuffle unit.
HH_INLINE void transpose_pieces(const Vec* in, Vec* out) {
#if HH_DOUBLE
    out[0] = OP(unpacklo)(in[0], in[1]);
    out[1] = OP(unpackhi)(in[0], in[1]);
#else
    Vec low01 = OP(unpacklo)(in[0], in[1]), high01 = OP(unpackhi)(in[0], in[1]);
    Vec low23 = OP(unpacklo)(in[2], in[3]), high23 = OP(unpackhi)(in[2], in[3]);
    out[0] = OP(shuffle)(low01, low23, 0x44);
    out[1] = OP(shuffle)(low01, low23, 0xEE);
    out[2] = OP(shuffle)(high01, high23, 0x44);
    out[3] = OP(shuffle)(high01, high23, 0xEE);
#endif
}

HH_INLINE __m128 load_piece(const char* p) {
    return _mm_loadu_ps(reinterpret_cast<const float*>(p));
}

HH_INLINE void v_load_runs(char* const* at, isize offset, Vec* out) {
    Vec rows[RUN_REALS];
    for (int r = 0; r < RUN_REALS; ++r) {
        __m128 pieces[PIECES];
        for (int p = 0; p < PIECES; ++p) pieces[p] = load_piece(at[p * RUN_REALS + r] + offset);
        rows[r] = join(pieces);
    }
    transpose_pieces(rows, out);
}

HH_INLINE void v_store_runs(char* const* at, isize offset, const Vec* in) {
    Vec rows[RUN_REALS];
    transpose_pieces(in, rows);
    for (int r = 0; r < RUN_REALS; ++r) {
        __m128 pieces[PIECES];
        split(rows[r], pieces);
        for (int p = 0; p < PIECES; ++p)
            _mm_storeu_ps(reinterpret_cast<float*>(at[p * RUN_REALS + r] + offset), pieces[p]);
    }
}

HH_INLINE Vec v_load_each(char* const* at, isize offset) {
    __m128 pieces[PIECES];
    for (int p = 0; p < PIECES; ++p, at += RUN_REALS) {
#if HH_DOUBLE
        pieces[p] = _mm_castpd_ps(
            _mm_setr_pd(peek<real>(at[0] + offset), peek<real>(at[1] + offset)));
#else
        pieces[p] = _mm_setr_ps(peek<real>(at[0] + offset), peek<real>(at[1] + offset),
                                peek<real>(at[2] + offset), peek<real>(at[3] + offset));
#endif
    }
    return join(pieces);
}

}  // namespace
