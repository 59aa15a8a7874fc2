"""Calls the compiled interface through ctypes."""

import ctypes

import numpy as np
from support import LAYOUTS, assert_close, real_dtype

import householder as hh
from householder import capi

ROUTINES = ["solve", "lstsq", "factor", "apply_q", "solve_triangular", "fit"]
NAMES = [prefix + routine for routine in ROUTINES for prefix in "sdcz"] + ["snnls", "dnnls"]
OK, SINGULAR, BAD_ARGUMENT, NEEDS_SCRATCH = 0, 1, -1, -2
ZERO_SINGULAR, ADJOINT, LOWER, OMIT_NAN = 1, 2, 4, 8
NO_FLAGS = ctypes.c_int(0)
NATIVE = [name for name in LAYOUTS if name not in ("byte-swapped", "read-only")]

capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)


def capsule_pointer(capsule):
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, capsule_name(capsule))


def pointer(array):
    return ctypes.c_void_p(None if array is None else array.ctypes.data)


def call(routine, sizes, arrays, *rest, short_by=0):
    """Ask for the size of the scratch, then call with that much, misaligned and fenced."""
    name = "sdcz"["fdFD".index(arrays[-1].dtype.char)] + routine
    arguments = [ctypes.c_ssize_t(size) for size in sizes]
    for array in arrays:
        arguments += [pointer(array), pointer(None) if array is None else array.ctypes.strides]
    arguments += [pointer(x) if x is None or isinstance(x, np.ndarray) else x for x in rest]
    function = ctypes.CFUNCTYPE(ctypes.c_int)(capsule_pointer(capi.__pyx_capi__[name]))
    needed = ctypes.c_ssize_t(-1)
    status = function(*arguments, None, ctypes.c_ssize_t(0), ctypes.byref(needed))
    if status != NEEDS_SCRATCH:
        return status
    size = needed.value - short_by
    memory = np.full(size + 200, 0xFF, np.uint8)
    status = function(*arguments, pointer(memory[67:]), ctypes.c_ssize_t(size), None)
    assert (memory[:67] == 0xFF).all() and (memory[67 + size :] == 0xFF).all()
    return status


def solve(a, b, x=None, flags=0, routine="solve", **options):
    x, rank = np.zeros(b.shape, b.dtype) if x is None else x, np.full(len(b), 99, np.int64)
    return call(routine, b.shape, (a, b, x), rank, ctypes.c_int(flags), **options), x, rank


def lstsq(a, b, rcond=-1.0, layout=np.array):
    (count, m, n), k = a.shape, b.shape[-1]
    x, rank = layout(np.zeros((count, n, k), a.dtype)), np.full(count, 99, np.int64)
    rss = np.full((count, k), -1, real_dtype(a.dtype))
    status = call("lstsq", (count, m, n, k), (a, b, x), rss, rank, ctypes.c_double(rcond))
    return status, x, rss, rank


def fit(a, y, weights=None, flags=0, rcond=-1.0, coef=None):
    """The status, and then coef, rss, rank and nobs."""
    count, _, n = a.shape
    coef = np.zeros((count, n), a.dtype) if coef is None else coef
    results = np.full(count, -1, real_dtype(a.dtype)), *np.full((2, count), 99, np.int64)
    options = ctypes.c_double(rcond), ctypes.c_int(flags)
    return call("fit", a.shape, (a, y, weights, coef), *results, *options), coef, *results


def assert_lstsq_as_in_python(a, b, layout=np.array):
    status, x, rss, rank = lstsq(a, b, layout=layout)
    expected = hh.lstsq(a, b, vector=False)
    assert status == OK
    assert_close(x, expected.x)
    np.testing.assert_allclose(rss, expected.residuals, rtol=1e-4, atol=1e-8)
    np.testing.assert_array_equal(rank, expected.rank)
