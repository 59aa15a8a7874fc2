// Which instruction sets this CPU and its operating system support. Built for the baseline.
#pragma once

#if defined(_M_X64) && !defined(_M_ARM64EC) && !defined(__clang__)
#include <immintrin.h>
#include <intrin.h>

static bool has_bits(unsigned long long value, unsigned long long wanted) {
    return (value & wanted) == wanted;
}
static unsigned cpuid(int leaf, int which) {
    int registers[4];
    __cpuid(registers, 0);
    if (registers[0] < leaf) return 0;
    __cpuidex(registers, leaf, 0);
    return static_cast<unsigned>(registers[which]);
}
static bool runs_avx2() {
    const unsigned fma_xsave_avx = 1u << 12 | 1u << 27 | 1u << 28;
    const unsigned bmi_avx2 = 1u << 3 | 1u << 5 | 1u << 8;  // /arch:AVX2 also allows BMI
    return has_bits(cpuid(1, 2), fma_xsave_avx) && has_bits(cpuid(7, 1), bmi_avx2) &&
           has_bits(_xgetbv(0), 0x6);
}
static bool runs_avx512() {
    const unsigned f_dq_cd_bw_vl = 1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31;
    return runs_avx2() && has_bits(cpuid(7, 1), f_dq_cd_bw_vl) && has_bits(_xgetbv(0), 0xE6);
}
#elif defined(__x86_64__)
// These built-ins also check that the operating system saves the wide registers.
static bool runs_avx2() { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
static bool runs_avx512() {
    return runs_avx2() && __builtin_cpu_supports("avx512f") &&
           __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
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
