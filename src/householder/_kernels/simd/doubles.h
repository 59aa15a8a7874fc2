// Doubles: one double for each lane of a Reals, whatever the working precision.
#pragma once
#include "reals.h"

// Compilers judge these types too large to inline the small functions that return them.
#if defined(__GNUC__) && !defined(__SANITIZE_ADDRESS__)
#define HH_FLAT HH_NEVER __attribute__((flatten))
#else
#define HH_FLAT HH_NEVER
#endif

inline namespace simd {

#if HH_DOUBLE
using Doubles = Reals;

HH_INLINE Doubles to_doubles(Reals a) { return a; }
HH_INLINE Reals to_reals(Doubles a) { return a; }
HH_INLINE Doubles splat_double(double x) { return splat(x); }
HH_INLINE Doubles double_power(Reals e) { return power_of_two(e); }
HH_INLINE Doubles zero_if_less(Doubles a, Doubles b, Doubles value) { return keep(~(a < b), value); }
#else
// It is made of as many pieces as it needs: vectors if the compiler has them, or else numbers.
#if defined(__GNUC__) && (defined(HH_AVX512) || defined(HH_AVX2) || defined(HH_NEON))
typedef double Piece __attribute__((vector_size(sizeof(Vec))));
typedef std::uint64_t PieceBits __attribute__((vector_size(sizeof(Vec))));
typedef float NarrowPiece __attribute__((vector_size(sizeof(Vec) / 2)));
#define HH_CONVERT(value, type) __builtin_convertvector(value, type)
#else
using Piece = double;
using PieceBits = std::uint64_t;
using NarrowPiece = float;
#define HH_CONVERT(value, type) static_cast<type>(value)
#endif

struct Doubles { Piece piece[LANES * sizeof(double) / sizeof(Piece)]; };

#define HH_EACH_PIECE(type, expression)                                          \
    type pieces[sizeof(Doubles) / sizeof(Piece)];                                \
    for (std::size_t p = 0; p < sizeof pieces / sizeof(type); ++p) pieces[p] = expression
#define HH_PIECEWISE(expression)      \
    HH_EACH_PIECE(Piece, expression); \
    return peek<Doubles>(pieces)

HH_INLINE PieceBits bits_of(Piece a) { return peek<PieceBits>(&a); }
HH_INLINE Piece from_bits(PieceBits a) { return peek<Piece>(&a); }
HH_INLINE Doubles to_doubles(Reals a) {
    const char* lanes = reinterpret_cast<const char*>(&a);
    HH_PIECEWISE(HH_CONVERT(peek<NarrowPiece>(lanes + p * sizeof(NarrowPiece)), Piece));
}
HH_INLINE Reals to_reals(Doubles a) {
    HH_EACH_PIECE(NarrowPiece, HH_CONVERT(a.piece[p], NarrowPiece));
    return peek<Reals>(pieces);
}
HH_INLINE Doubles splat_double(double x) { HH_PIECEWISE(x - Piece{}); }
HH_INLINE Doubles operator+(Doubles a, Doubles b) { HH_PIECEWISE(a.piece[p] + b.piece[p]); }
HH_INLINE Doubles operator-(Doubles a, Doubles b) { HH_PIECEWISE(a.piece[p] - b.piece[p]); }
HH_INLINE Doubles operator*(Doubles a, Doubles b) { HH_PIECEWISE(a.piece[p] * b.piece[p]); }
HH_INLINE Doubles operator/(Doubles a, Doubles b) { HH_PIECEWISE(a.piece[p] / b.piece[p]); }
HH_INLINE Doubles operator-(Doubles a) { HH_PIECEWISE(-a.piece[p]); }
HH_INLINE Doubles magnitude(Doubles a) { HH_PIECEWISE(from_bits(bits_of(a.piece[p]) << 1 >> 1)); }
HH_INLINE Mask operator<(Doubles a, Doubles b) {
    HH_EACH_PIECE(Piece, a.piece[p] < b.piece[p] ? 1.0 - Piece{} : Piece{});
    return to_reals(peek<Doubles>(pieces)) > splat(0);
}
HH_INLINE Doubles choose(Mask m, Doubles a, Doubles b) {
    Doubles flags = to_doubles(keep(m, splat(1)));
    HH_PIECEWISE(Piece{} < flags.piece[p] ? a.piece[p] : b.piece[p]);
}
HH_INLINE Doubles zero_if_less(Doubles a, Doubles b, Doubles value) {
    HH_PIECEWISE(a.piece[p] < b.piece[p] ? Piece{} : value.piece[p]);
}
// As their twins in reals.h.
HH_INLINE Doubles double_power(Reals e) {
    Doubles biased = to_doubles(e) + splat_double(0x1p52 + 1023);
    HH_PIECEWISE(from_bits(bits_of(biased.piece[p]) << 52));
}
HH_INLINE Reals exponent_field(Doubles a) {
    HH_EACH_PIECE(Piece, from_bits(bits_of(a.piece[p]) >> 52 | bits_of(0x1p52 - Piece{})));
    return to_reals(peek<Doubles>(pieces) - splat_double(0x1p52 + 1023));
}
#undef HH_PIECEWISE
#undef HH_EACH_PIECE
#undef HH_CONVERT
#endif

}  // namespace
