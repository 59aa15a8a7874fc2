// Stands in for the compiler's header, so that the AVX-512 kernels run on a CPU with only AVX2.
// SIMDe supplies the 512-bit intrinsics under their own names.
#pragma once
#include_next <immintrin.h>

#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

#include <cstring>

// Debian 12's SIMDe lacks this one. It takes two quarters of a, and then two of b.
inline simde__m512 shuffle_quarters(simde__m512 a, simde__m512 b, int choices) {
    simde__m512 result;
    for (int quarter = 0; quarter < 4; ++quarter) {
        const char* from = reinterpret_cast<const char*>(quarter < 2 ? &a : &b);
        int chosen = choices >> 2 * quarter & 3;
        std::memcpy(reinterpret_cast<char*>(&result) + 16 * quarter, from + 16 * chosen, 16);
    }
    return result;
}
#undef _mm512_shuffle_f32x4
#define _mm512_shuffle_f32x4 shuffle_quarters

// It lacks these conversions too. Each takes as many entries as its result holds.
template <class Result, class To, class From, class Source>
inline Result convert_entries(Source source) {
    From given[sizeof(Source) / sizeof(From)];
    To converted[sizeof(Result) / sizeof(To)];
    Result result;
    std::memcpy(given, &source, sizeof(given));
    for (size_t i = 0; i < sizeof(Result) / sizeof(To); ++i) converted[i] = To(given[i]);
    std::memcpy(&result, converted, sizeof(result));
    return result;
}
#undef _mm512_cvtepi32_pd
#undef _mm512_cvtepi32_ps
#undef _mm512_cvtepu8_epi32
#define _mm512_cvtepi32_pd convert_entries<simde__m512d, double, int>
#define _mm512_cvtepi32_ps convert_entries<simde__m512, float, int>
#define _mm512_cvtepu8_epi32 convert_entries<simde__m512i, int, unsigned char>
