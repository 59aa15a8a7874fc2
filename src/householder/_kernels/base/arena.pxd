"""Scratch memory, which belongs to the caller: one pass measures it, and the next hands it out."""

from .views cimport isize

cdef extern from *:
    """
    #if defined(__SANITIZE_ADDRESS__)
    #include <sanitizer/asan_interface.h>
    #define HH_FENCE 64
    #else
    #define HH_FENCE 0
    #define ASAN_POISON_MEMORY_REGION(start, size)
    #define ASAN_UNPOISON_MEMORY_REGION(start, size)
    #endif
    """
    # Under AddressSanitizer, a fence after each piece of scratch catches overruns between them.
    enum:
        FENCE "HH_FENCE"
    void forbid "ASAN_POISON_MEMORY_REGION"(void*, size_t) nogil
    void permit "ASAN_UNPOISON_MEMORY_REGION"(void*, size_t) nogil

cdef enum:
    CACHE_LINE = 64

# Hands out pieces of scratch. With a NULL base it only adds up their sizes.
ctypedef struct Arena:
    char* base
    isize used


cdef inline void* take(Arena* arena, isize count, isize size) noexcept nogil:
    """Take room for `count` things of `size` bytes, on a cache line. It is NULL when measuring."""
    cdef char* piece = NULL
    cdef isize length = round_up(count * size, CACHE_LINE)
    if arena.base != NULL:
        piece = arena.base + arena.used
        permit(piece, length)
        forbid(piece + length, FENCE)
    arena.used += length + FENCE
    return piece


cdef inline isize pieces(isize total, isize size) noexcept nogil:
    """How many pieces of that size cover the total."""
    return (total + size - 1) // size


cdef inline isize round_up(isize total, isize size) noexcept nogil:
    """The least multiple of `size` that is not below the total."""
    return pieces(total, size) * size
