"""Threads: the same bits at any number, and good behaviour inside other programs."""

import multiprocessing
import os
import signal
import subprocess
import sys
import sysconfig
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import (
    CALLS,
    assert_same_bits,
    child_environment,
    easy_system,
    extreme_scale,
    run_python,
)

import householder as hh

# Each is large enough to be shared among threads.
THREADED = {
    "tiny systems": ((20_011,), 4, 4, 1),
    "small systems": ((1_001,), 40, 9, 2),
    "medium systems": ((11,), 130, 100, 1),
    "one tall matrix": ((), 100_003, 6, 2),
    "few tall matrices": ((3,), 30_001, 5, 1),
    "one large matrix": ((), 420, 390, 3),
    "many right-hand sides": ((), 30, 7, 20_001),
}

PRELUDE = """
import os, threading
import numpy as np
import householder as hh

a = np.random.default_rng(0).standard_normal((100_000, 8, 8)) + 20 * np.eye(8)

def job(workers=2):
    x = hh.solve(a, a[..., 0], workers=workers)
    assert abs(x - np.eye(8)[0]).max() < 1e-13
    return "solved"
"""


def run_after_prelude(code, env=None):
    """The words that `code` prints. It may call `job`, a threaded solve that checks itself."""
    process = run_python(PRELUDE + textwrap.dedent(code), env, timeout=120)
    assert process.stderr == ""
    return process.stdout.split()


def assert_same_at_any_workers(call, a, b, case):
    expected = call(a, b, workers=1)
    for workers in (2, 5):
        for field, reference in zip(call(a, b, workers=workers), expected, strict=True):
            assert_same_bits(field, reference, (case, workers))


@pytest.mark.parametrize("job", THREADED)
@pytest.mark.parametrize("dtype", [np.float64, np.complex64])
def test_same_bits_at_any_number_of_workers(isa, dtype, rng, job):
    a, b = easy_system(rng, *THREADED[job], dtype)
    if a.ndim == 3:
        a[1::7, :, 0] = a[1::7, :, 1]
        a[2::11] *= extreme_scale(dtype)
        a[5::13, 0, 0] = np.nan
    for name, call in CALLS.items():
        assert_same_at_any_workers(call, a, b, name)


def test_same_bits_for_deficient_wide_and_shared_matrices(isa, rng):
    for job in ("one tall matrix", "one large matrix", "many right-hand sides"):
        a, b = easy_system(rng, *THREADED[job], float)
        a[:, 2] = a[:, 0]
        assert_same_at_any_workers(CALLS["lstsq"], a, b, f"deficient, {job}")
        assert_same_at_any_workers(CALLS["lstsq"], a.T, b[: a.shape[1]], f"wide, {job}")
    a, b = easy_system(rng, (20_001,), 12, 4, 1, float)
    for name in ("solve", "solve_triangular", "lstsq"):
        assert_same_at_any_workers(CALLS[name], a[0], b, f"shared, {name}")


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("workers", [0, 1.5, "2"])
def test_meaningless_workers_are_refused(name, workers):
    with pytest.raises((TypeError, ValueError), match="workers"):
        CALLS[name](np.eye(2), np.eye(2), workers=workers)


def test_calls_from_many_python_threads(rng):
    jobs = []
    for shape in [((5_000,), 8, 4, 1), ((), 4, 4, 1), ((), 150, 130, 2), ((), 30_000, 4, 1)]:
        a, b = easy_system(rng, *shape, float)
        jobs += [(call, a, b, call(a, b)) for call in CALLS.values()]

    def repeat(index):
        call, a, b, expected = jobs[index % len(jobs)]
        for field, reference in zip(call(a, b, workers=1 + index % 3), expected, strict=True):
            assert_same_bits(field, reference, a.shape)

    with ThreadPoolExecutor(12) as pool:
        list(pool.map(repeat, rng.permutation(6 * len(jobs)).tolist(), timeout=120))


def test_one_factorization_serves_many_threads(rng):
    a, b = easy_system(rng, (500,), 12, 8, 2, float)
    expected, shared = hh.factor(a).solve(b), hh.factor(a)
    with ThreadPoolExecutor(8) as pool:
        for x in pool.map(shared.solve, [b] * 32, timeout=120):
            assert_same_bits(x, expected)


def test_threads_start_only_when_wanted():
    counts = run_after_prelude(
        """
        hh.solve(a[:20], a[:20], workers=8)
        print(threading.active_count())
        for workers in (1, None, 2):
            job(workers)
            print(threading.active_count())
        """,
        {"HOUSEHOLDER_NUM_THREADS": "1"},
    )
    assert counts[:3] == ["1", "1", "1"]
    assert counts[3] in ("2", "3")  # the caller may be one of the two, or wait for them


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_fork_while_the_pool_is_busy():
    code = """
        import signal, warnings
        warnings.simplefilter("ignore", DeprecationWarning)  # about forking with threads
        job()
        busy = threading.Thread(target=lambda: [job() for _ in range(10)])
        busy.start()
        for _ in range(3):
            if (child := os.fork()) == 0:
                signal.alarm(60)  # a deadlocked child must not outlive the test
                job()
                os._exit(0)
            print(os.waitpid(child, 0)[1])
        busy.join()
        print(job())
    """
    assert run_after_prelude(code) == ["0", "0", "0", "solved"]


# Other libraries register methods of their own, which a new interpreter would not know.
START_METHODS = {"fork", "forkserver", "spawn"} & set(multiprocessing.get_all_start_methods())


@pytest.mark.parametrize("method", sorted(START_METHODS))
def test_multiprocessing(method):
    code = f"""
        import functools, multiprocessing, warnings
        warnings.simplefilter("ignore", DeprecationWarning)  # about forking with threads
        job()
        solve = functools.partial(hh.solve, b=np.ones(8), workers=2)
        with multiprocessing.get_context({method!r}).Pool(2) as pool:
            for x in pool.map_async(solve, [a, a]).get(60):
                print(np.array_equal(x, solve(a)))
            try:
                pool.apply_async(solve, [0 * a[:2]]).get(60)
            except hh.SingularMatrixError as error:
                print(error.indices == [(0,), (1,)])
    """
    assert run_after_prelude(code) == ["True"] * 3


@pytest.mark.parametrize("earlier", ["job()", ""], ids=["pool-started", "pool-unused"])
def test_calls_at_interpreter_exit(earlier):
    code = f"""
        import atexit
        {earlier}
        atexit.register(lambda: print(job()))

        def after_the_main_thread():
            threading.main_thread().join()
            print(job())

        threading.Thread(target=after_the_main_thread).start()
    """
    assert run_after_prelude(code) == ["solved", "solved"]


def test_exit_while_a_daemon_thread_computes():
    code = """
        def forever():
            while True:
                job()

        threading.Thread(target=forever, daemon=True).start()
        print(job())
    """
    assert run_after_prelude(code) == ["solved"]


@pytest.mark.parametrize("attempt", range(2))
def test_exit_while_many_daemon_threads_share_the_pool(attempt):
    code = """
        import contextlib
        with contextlib.suppress(ImportError):  # they make the exit long
            import pandas, scipy.linalg
        large, inside = a.reshape(-1, 400)[:400], threading.Semaphore(0)
        calls = [lambda: job(4), lambda: hh.qr(large, workers=4)]

        def forever(call):
            while True:
                call()
                inside.release()

        for index in range(8):
            threading.Thread(target=forever, args=[calls[index % 2]], daemon=True).start()
        print(all(inside.acquire() for _ in range(8)))
    """
    assert run_after_prelude(code) == ["True"]


@pytest.mark.parametrize("first", ["threadpoolctl", "householder"])
def test_threadpoolctl_sees_and_limits_the_pool(first):
    pytest.importorskip("threadpoolctl")
    code = """
        import threadpoolctl
        (pool,) = [p for p in threadpoolctl.threadpool_info() if p["user_api"] == "householder"]
        print(pool["internal_api"], pool["num_threads"])
        for user_api in ("householder", None):
            with threadpoolctl.threadpool_limits(1, user_api=user_api):
                job(None)
                print(hh.config()["workers"], threading.active_count())
        print(hh.config()["workers"])
    """
    code = f"import {first}\n{PRELUDE}{textwrap.dedent(code)}"
    output = run_python(code, {"HOUSEHOLDER_NUM_THREADS": "3"}).stdout
    assert output.split() == ["householder", "3", "1", "1", "1", "1", "3"]


# On the portable kernels each would take minutes. Overlapping windows keep the inputs small.
LONG_JOBS = {
    "batch": "hh.lstsq(windows(1_000_000, 20_000, 8), noise[:20_000], workers=workers)",
    "factorisation": "hh.factor(windows(6000, 6000), workers=workers)",
    "pivoted factorisation": "hh.factor(windows(6000, 6000), pivoting=True, workers=workers)",
    "solve": "hh.solve(windows(6000, 6000), noise[:6000], workers=workers)",
    "fold": "hh.Accumulator().add(windows(4000, 4000), noise[:4000], workers=workers)",
    "iteration": "hh.fit_robust(windows(2000, 90).real, windows(500, 2000).imag, workers=workers)",
    "active set": "hh.nnls(windows(900, 1500).real, windows(900, 200).imag, workers=workers)",
}
WITH_A_START = ("iteration", "active set")  # a shorter kernel must end before the signal comes


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("name", LONG_JOBS)
def test_ctrl_c_ends_a_long_job_and_leaves_the_library_usable(name, workers):
    code = f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        noise = np.random.default_rng(1).standard_normal(2_200_000).view(complex)
        workers = {workers}

        def windows(*shape):
            return np.lib.stride_tricks.as_strided(noise, shape, noise.strides * len(shape))

        try:
            print("started", flush=True)
            {LONG_JOBS[name]}
        except KeyboardInterrupt:
            print("interrupted", job())
    """
    with subprocess.Popen(
        [sys.executable, "-c", PRELUDE + textwrap.dedent(code)],
        env=child_environment({"HOUSEHOLDER_ISA": "baseline"}),
        stdout=subprocess.PIPE,
        text=True,
    ) as child:
        try:
            assert child.stdout.readline() == "started\n"
            time.sleep(1 if name in WITH_A_START else 0.25)  # until the long kernel is running
            child.send_signal(signal.SIGINT)
            output, _ = child.communicate(timeout=20)
        finally:
            child.kill()
    assert (output.split(), child.returncode) == (["interrupted", "solved"], 0)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free threading")
def test_no_module_switches_the_gil_back_on():
    code = """
        import importlib, pathlib, sys, sysconfig
        folder, skipped = pathlib.Path(hh.__file__).parent, ("avx", "neon", "baseline")
        for path in folder.rglob("*" + sysconfig.get_config_var("EXT_SUFFIX")):
            if not path.name.startswith(skipped):  # the builds in use are loaded already
                parts = *path.parent.relative_to(folder.parent).parts, path.name.partition(".")[0]
                importlib.import_module(".".join(parts))
        print(job(), "householder.views" in sys.modules, sys._is_gil_enabled())
    """
    assert run_after_prelude(code, {"PYTHON_GIL": None}) == ["solved", "True", "False"]


def test_callers_that_start_together_share_one_pool():
    code = """
        from householder._runtime import threads
        threads._IDLE_SECONDS = 100
        barrier = threading.Barrier(8)
        callers = [threading.Thread(target=lambda: (barrier.wait(), job(3))) for _ in range(8)]
        for step in threading.Thread.start, threading.Thread.join:
            for caller in callers:
                step(caller)
        print(threading.active_count())
    """
    assert run_after_prelude(code) == ["3"]
