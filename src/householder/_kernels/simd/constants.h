// Calls a Cython function with a compile-time constant as its last argument, so that its loops
// unroll and its arrays live in registers. See pack.pxd.
#pragma once
#include "reals.h"

inline namespace simd {

template <auto function, isize value, class... Arguments>
HH_NEVER void call_apart(Arguments... arguments) {
    function(arguments..., value);
}

template <auto function, isize first, isize last, bool apart, class... Arguments>
HH_INLINE void call_with(isize value, Arguments... arguments) {
    if constexpr (first <= last) {
        if (first < last && value != last)
            call_with<function, first, last - 1, apart>(value, arguments...);
        else if constexpr (apart)
            call_apart<function, last>(arguments...);
        else
            function(arguments..., last);
    }
}

template <auto function, isize count, class... Arguments>
HH_INLINE void call_in_turn(Arguments... arguments) {
    if constexpr (count > 0) {
        call_in_turn<function, count - 1>(arguments...);
        function(arguments..., count - 1);
    }
}

}  // namespace

#define HH_COMPILED_FOR(value, first, last, function, ...) \
    call_with<function, first, last, true>(value, __VA_ARGS__)
#define HH_INLINED_FOR(value, first, last, function, ...) \
    call_with<function, first, last, false>(value, __VA_ARGS__)
#define HH_UNROLLED(count, function, ...) call_in_turn<function, count>(__VA_ARGS__)
