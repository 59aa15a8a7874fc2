// Lets a Cython function that many units call be compiled once, in units/common*.pyx.
//
// Cython writes `static`, then the return type. As that type, HH_ONCE spends the `static` on a
// dummy, so the function has external linkage. In the other units, setup.py puts
// HH_ONCE_ELSEWHERE on the definitions: each becomes a template that nothing instantiates, and
// calls go to Cython's prototype.
#pragma once

#define HH_JOIN(a, b) a##b
#define HH_DUMMY(number) int HH_JOIN(hh_dummy_, number) [[maybe_unused]];
#define HH_ONCE HH_DUMMY(__COUNTER__) HH_NEVER void
#define HH_ONCE_ELSEWHERE HH_DUMMY(__COUNTER__) template <class Never> void
