// Which instruction sets this CPU and its operating system support. Built for the baseline.
//
// It asks CPUID itself: __builtin_cpu_supports relies on the compiler's runtime, and Zig's finds
// nothing.
#pragma once

#if (defined(__x86_64__) || defined(_M_X64)) && !defined(_M_ARM64EC)
struct CpuidLeaf { unsigned eax, ebx, ecx, edx; };

#if defined(_MSC_VER) && !defined(__clang__)
#include <immintrin.h>
#include <intrin.h>

static CpuidLeaf cpuid(int leaf) {
    int found[4];
    __cpuidex(found, leaf, 0);
    return {unsigned(found[0]), unsigned(found[1]), unsigned(found[2]), unsigned(found[3])};
}
static unsigned saved_registers() { return static_cast<unsigned>(_xgetbv(0)); }
#else
static CpuidLeaf cpuid(int leaf) {
    CpuidLeaf found;
    __asm__("cpuid"
            : "=a"(found.eax), "=b"(found.ebx), "=c"(found.ecx), "=d"(found.edx)
            : "a"(leaf), "c"(0));
    return found;
}
static unsigned saved_registers() {
    unsigned low, high;
    // Volatile, so that it stays behind the test that it is legal.
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

// MSVC's /arch options allow more than the kernels ask for: BMI, and AVX-512 CD and BW.
#ifdef _MSC_VER
constexpr unsigned WITH_AVX2 = 1u << 3 | 1u << 8, WITH_AVX512 = 1u << 28 | 1u << 30;
#else
constexpr unsigned WITH_AVX2 = 0, WITH_AVX512 = 0;
#endif

static bool has_bits(unsigned value, unsigned wanted) { return (value & wanted) == wanted; }

#ifdef __APPLE__
#include <sys/sysctl.h>

// macOS starts to save them when a thread first uses them, so XCR0 does not tell.
static bool saves_avx512_registers() {
    int enabled = 0;
    size_t size = sizeof enabled;
    return sysctlbyname("hw.optional.avx512f", &enabled, &size, nullptr, 0) == 0 && enabled;
}
#else
static bool saves_avx512_registers() { return has_bits(saved_registers(), 0xE0); }
#endif

static bool runs_avx2() {
    const unsigned fma_osxsave_avx = 1u << 12 | 1u << 27 | 1u << 28, avx2 = 1u << 5;
    return cpuid(0).eax >= 7 && has_bits(cpuid(1).ecx, fma_osxsave_avx) &&
           has_bits(cpuid(7).ebx, avx2 | WITH_AVX2) && has_bits(saved_registers(), 0x6);
}
static bool runs_avx512() {
#ifdef HH_EMULATED_AVX512  // scripts/emulated_avx512
    return runs_avx2();
#else
    const unsigned f_dq_vl = 1u << 16 | 1u << 17 | 1u << 31;
    return runs_avx2() && has_bits(cpuid(7).ebx, f_dq_vl | WITH_AVX512) && saves_avx512_registers();
#endif
}
#else
static bool runs_avx2() { return false; }
static bool runs_avx512() { return false; }
#endif

#if defined(__aarch64__) || defined(_M_ARM64)
static bool runs_neon() { return true; }
#else
static bool runs_neon() { return false; }
#endif
