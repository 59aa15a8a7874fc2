"""Working memory, and results that cannot be allocated. Each case runs in its own process."""

import sys

import pytest
from support import run_python

pytestmark = [
    pytest.mark.memory,
    pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and an enforced RLIMIT_AS"),
]

MEGABYTE = 2**20

PRELUDE = """
import mmap, resource
import numpy as np
import householder as hh

def status(field):
    with open("/proc/self/status") as lines:
        return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))

def filled(*shape, dtype="f8"):
    '''Random entries, written without a temporary that would raise the peak.'''
    array = np.empty(shape, dtype)
    flat, noise = array.reshape(-1), np.random.default_rng(len(shape)).uniform(-99, 99, 100_003)
    for start in range(0, flat.size, noise.size):
        flat[start : start + noise.size] = noise[: flat.size - start]
    return array
"""

SOLVE = "[hh.solve(a, b, on_singular='nan', workers=2)]"
LSTSQ = "hh.lstsq(a, b, vector=True, workers=2)[:3]"
BATCH, TALL = "b = filled(60_000, 32)", "b = filled(2_000_000)"

# A copy of `a` in the working type would take about 120 MB in each of these.
LEAN_CALLS = {
    "batch": (f"a = filled(60_000, 32, 8); {BATCH}", LSTSQ),
    "batch fastest": (f"a = filled(8, 32, 60_000).T; {BATCH}", LSTSQ),
    "odd strides": (f"a = filled(60_000, 33, 9)[::-1, 1:, :0:-1]; {BATCH}", LSTSQ),
    "batch axes that cannot merge": (
        "a = filled(200, 301, 32, 8)[:, 1:].swapaxes(0, 1); b = filled(300, 200, 32)",
        LSTSQ,
    ),
    "byte-swapped": (f"a = filled(60_000, 32, 8, dtype='>f8'); {BATCH}", LSTSQ),
    "integers": (f"a = filled(60_000, 32, 8, dtype='i2'); {BATCH}", LSTSQ),
    "single with double": (f"a = filled(60_000, 32, 8, dtype='f4'); {BATCH}", LSTSQ),
    "deficient": (f"a = filled(60_000, 32, 8); a[..., 3] = 0; {BATCH}", LSTSQ),
    "shared matrix": ("a = filled(65, 7); b = filled(65, 250_000, dtype='i2').T", LSTSQ),
    "partly broadcast": ("a = filled(300, 1, 32, 8); b = filled(1, 2000, 32)", LSTSQ),
    "tall": (f"a = filled(2_000_000, 8); {TALL}", LSTSQ),
    "tall by columns": (f"a = filled(8, 2_000_000, dtype='>f8').T; {TALL}", LSTSQ),
    "tall integers": (f"a = filled(2_000_000, 8, dtype='i2'); {TALL}", LSTSQ),
    "tall and deficient": (f"a = filled(2_000_000, 8); a[:, 3] = 0; {TALL}", LSTSQ),
    "tall and huge": (f"a = filled(2_000_000, 8); a *= 1e200; {TALL}", LSTSQ),
    "tall with 64 columns": ("a = filled(250_000, 64); b = filled(250_000)", LSTSQ),
    "batch of tall": ("a = filled(20, 100_000, 8); b = filled(20, 100_000)", LSTSQ),
    "solve": ("a = filled(1_000_000, 4, 4, dtype='i4'); b = filled(1_000_000, 4)", SOLVE),
    "solve_triangular": (
        "a = filled(250_000, 8, 8, dtype='>f8'); b = filled(250_000, 8)",
        "[hh.solve_triangular(a, b, lower=True, adjoint=True, workers=2)]",
    ),
    "qr": ("a = filled(60_000, 32, 8, dtype='i2')", "hh.qr(a, workers=2)"),
    "qr without q": ("a = filled(60_000, 32, 8)", "[hh.qr(a, 'r', workers=2)]"),
    **{
        f"factor in place, {order} order": (
            f"a = filled(15_000_000).reshape(30_000, 500, order='{order}')",
            "[hh.factor(a, overwrite_a=True, workers=2).tau]",
        )
        for order in "CF"
    },
}


@pytest.mark.parametrize("name", LEAN_CALLS)
def test_working_memory_stays_under_32_megabytes(name):
    inputs, call = LEAN_CALLS[name]
    code = f"""{PRELUDE}
{inputs}
before = status("VmRSS")
results = {call}
print(status("VmHWM") - before - sum(field.nbytes for field in results))
"""
    assert int(run_python(code).stdout) / MEGABYTE < 32


def test_repeated_calls_do_not_leak():
    code = f"""{PRELUDE}
systems = [(filled(*shape), filled(*shape[:-1], 2)) for shape in [(4, 4), (40, 9, 9), (70, 70)]]

def work(rounds):
    for a, b in systems * rounds:
        hh.lstsq(a, b), hh.qr(a, pivoting=True), hh.factor(a).solve(b)
        try:
            hh.solve(0 * a, b)
        except hh.SingularMatrixError:
            pass

work(20)
before = status("VmRSS")
work(500)
print(status("VmRSS") - before)
"""
    assert int(run_python(code).stdout) / MEGABYTE < 4


@pytest.mark.parametrize(
    "call",
    [
        "hh.solve(a, a)",
        "hh.solve(a[0], a)",
        "hh.lstsq(a, a)",
        "hh.solve_triangular(a, a)",
        "hh.qr(a)",
        "hh.qr(a.reshape(-1, 4)[:100_000], 'complete')",
        "hh.factor(a)",
        "hh.factor(np.eye(4)).apply_q(a)",
        "hh.reflector(a)",
        "hh.reflect(a[..., 0], a)",
    ],
)
def test_result_too_large_is_a_memory_error_before_any_work(call):
    """The input cannot be read, so any work on it would end the process."""
    code = f"""{PRELUDE}
a = np.frombuffer(mmap.mmap(-1, 2**30, flags=mmap.MAP_PRIVATE, prot=0)).reshape(-1, 4, 4)
resource.setrlimit(resource.RLIMIT_AS, (status("VmSize") + 2**28,) * 2)
try:
    {call}
except MemoryError:
    print(*hh.solve([[2.0]], [6.0]).round(9))
"""
    assert run_python(code).stdout.split() == ["3.0"]
