// A thread's floating-point mode and flags. Kernels run in IEEE 754's default mode, whatever the
// caller has set, and the caller gets its mode and flags back.
//
// Writing these registers is slow and reading them is not, so only a change is written.
#pragma once

#if (defined(__x86_64__) || defined(_M_X64)) && !defined(_M_ARM64EC) && !defined(HH_USE_FENV)
#include <xmmintrin.h>

using FloatState = unsigned;  // MXCSR; no kernel uses the x87

static inline void enter_default_mode(FloatState* saved) {
    const unsigned flags = 0x3F, default_mode = 0x1F80;
    *saved = _mm_getcsr();
    if ((*saved & ~flags) != default_mode) _mm_setcsr(default_mode);
}
static inline void restore_float_state(const FloatState* saved) {
    if (_mm_getcsr() != *saved) _mm_setcsr(*saved);
}

#elif (defined(__aarch64__) || defined(_M_ARM64)) && !defined(HH_USE_FENV)
#include <cstdint>

#if defined(_MSC_VER) && !defined(__clang__)
#include <intrin.h>
#define HH_READ_REGISTER(name, value) value = _ReadStatusReg(ARM64_##name)
#define HH_WRITE_REGISTER(name, value) _WriteStatusReg(ARM64_##name, value)
#else
#define HH_READ_REGISTER(name, value) __asm__ volatile("mrs %0, " #name : "=r"(value) : : "memory")
#define HH_WRITE_REGISTER(name, value) __asm__ volatile("msr " #name ", %0" : : "r"(value) : "memory")
#endif

struct FloatState { std::uint64_t mode, flags; };

static inline void enter_default_mode(FloatState* saved) {
    const std::uint64_t default_mode = 0;
    HH_READ_REGISTER(FPCR, saved->mode);
    HH_READ_REGISTER(FPSR, saved->flags);
    if (saved->mode != default_mode) HH_WRITE_REGISTER(FPCR, default_mode);
}
static inline void restore_float_state(const FloatState* saved) {
    std::uint64_t flags;
    HH_READ_REGISTER(FPSR, flags);
    if (flags != saved->flags) HH_WRITE_REGISTER(FPSR, saved->flags);
    if (saved->mode != 0) HH_WRITE_REGISTER(FPCR, saved->mode);
}

#else
#include <cfenv>

using FloatState = std::fenv_t;

static inline void enter_default_mode(FloatState* saved) {
    std::fegetenv(saved);
    std::fesetenv(FE_DFL_ENV);
}
static inline void restore_float_state(const FloatState* saved) { std::fesetenv(saved); }
#endif
