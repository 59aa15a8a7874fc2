"""Public names, `config()` and the environment variables."""

import importlib.metadata
import inspect
import os

import pytest
from support import run_python

import householder as hh

PUBLIC = {
    *("solve", "lstsq", "solve_triangular", "LstsqResult", "SingularMatrixError"),
    *("qr", "factor", "Factorization", "reflector", "reflect", "Reflector"),
    *("fit", "fit_poly", "fit_groups", "fit_rolling", "Fit", "Accumulator"),
    *("fit_robust", "fit_bounded", "nnls", "fit_curve", "ConvergenceWarning"),
    *("inv", "pinv", "config", "get_include"),
    *("QRResult", "PivotedQRResult", "PivotedRResult", "SlogdetResult"),
    *("Array", "Duration", "Time", "Unit", "NanPolicy", "OnSingular", "Undetermined", "Errors"),
    *("AnyErrors", "LossName", "CurveLoss", "Evaluate", "ProgressOption", "SpanLike"),
}
ISA_NAMES = ["avx512", "avx2", "neon", "baseline"]
UNSET = dict.fromkeys(["HOUSEHOLDER_ISA", "HOUSEHOLDER_NUM_THREADS", "OMP_NUM_THREADS"])


def configured(key, before="", **env):
    code = f"{before}\nimport householder\nprint(householder.config()[{key!r}])"
    return run_python(code, {**UNSET, **env}).stdout.strip()


def test_public_names():
    assert set(hh.__all__) - {"__version__"} == PUBLIC
    # The optional submodules become attributes once another test has imported them.
    optional = {"dask", "numba", "xarray", "capi", "views"}
    assert {name for name in vars(hh) if name[0] != "_"} - optional == PUBLIC


def test_version_is_that_of_the_distribution():
    assert hh.__version__ == importlib.metadata.version("householder")


def test_options_are_keyword_only():
    positional = {
        hh.solve: ["a", "b"],
        hh.lstsq: ["a", "b", "rcond"],
        hh.solve_triangular: ["r", "b"],
        hh.qr: ["a", "mode"],
        hh.factor: ["a"],
        hh.reflector: ["x"],
        hh.reflect: ["omega", "c"],
    }
    for function, names in positional.items():
        parameters = inspect.signature(function).parameters
        assert [p.name for p in parameters.values() if p.kind != p.KEYWORD_ONLY] == names
        assert parameters["workers"].default is None


def test_import_needs_numpy_alone():
    loaded = run_python("import sys, householder; print(*sys.modules)").stdout.split()
    assert not {"scipy", "pandas", "xarray", "dask", "numba", "torch"} & set(loaded)


def test_available_kernels_come_best_first():
    available = list(hh.config()["available"])
    assert available == [name for name in ISA_NAMES if name in available]
    assert available[-1] == "baseline"
    assert configured("isa") == available[0]


def test_config_follows_the_selected_kernels(isa):
    assert hh.config()["isa"] == isa


@pytest.mark.parametrize("name", hh.config()["available"])
def test_variable_forces_the_kernels(name):
    assert configured("isa", HOUSEHOLDER_ISA=name) == name


@pytest.mark.parametrize("name", sorted({"sse9", *ISA_NAMES} - set(hh.config()["available"])))
def test_unusable_kernels_are_an_import_error(name):
    process = run_python("import householder", {"HOUSEHOLDER_ISA": name}, check=False)
    message = process.stderr.strip().splitlines()[-1]
    assert process.returncode == 1 and message.startswith("ImportError")
    assert all(word in message for word in ("HOUSEHOLDER_ISA", name, "baseline"))


@pytest.mark.parametrize(
    ("env", "expected"),
    [
        ({"HOUSEHOLDER_NUM_THREADS": "3"}, "3"),
        ({"OMP_NUM_THREADS": "5"}, "5"),
        ({"OMP_NUM_THREADS": "5,2"}, "5"),  # OpenMP's list for nested levels
        ({"HOUSEHOLDER_NUM_THREADS": "3", "OMP_NUM_THREADS": "5"}, "3"),
    ],
)
def test_variables_set_the_workers(env, expected):
    assert configured("workers", **env) == expected


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_workers_default_to_the_cpus_of_this_process():
    assert 1 <= int(configured("workers")) <= len(os.sched_getaffinity(0))
    pin = "import os; os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})"
    assert configured("workers", before=pin) == "1"
