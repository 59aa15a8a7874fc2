"""What every installed build must show, whichever compiler made it and wherever it runs."""

import os
import platform
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy._core._multiarray_umath import __cpu_features__
from support import run_python

import householder as hh
from householder._kernels.entry import dispatch
from householder._runtime import isa as _isa

ROOT = Path(__file__).parents[2]
# By NumPy's names, best first.
FEATURES = {
    "avx512": ["AVX2", "FMA3", "AVX512F", "AVX512DQ", "AVX512VL"],
    "avx2": ["AVX2", "FMA3"],
    "neon": ["ASIMD"],
    "baseline": [],
}


@pytest.fixture
def runnable():
    """The instruction sets of this CPU as NumPy finds them, which owes nothing to our detection."""
    if sys.maxsize < 2**32:
        return ["baseline"]
    if {"NPY_DISABLE_CPU_FEATURES", "NPY_ENABLE_CPU_FEATURES"} & set(os.environ):
        pytest.skip("NumPy has been told to overlook features of the CPU")
    return [name for name, needs in FEATURES.items() if all(map(__cpu_features__.get, needs))]


def test_every_instruction_set_of_the_cpu_is_detected(runnable):
    assert dispatch.supported() == runnable


def test_the_import_chooses_the_best_instruction_set(runnable):
    if platform.system() == "Darwin" and _isa._corrupts_mask_registers():
        runnable = [name for name in runnable if name != "avx512"]
    if not re.search(os.environ.get("HOUSEHOLDER_BUILD_ONLY", ""), f"{runnable[0]}_float64"):
        pytest.skip("HOUSEHOLDER_BUILD_ONLY leaves the best out")
    code = "import householder; print(householder.config()['isa'])"
    assert run_python(code, {"HOUSEHOLDER_ISA": None}).stdout.split() == runnable[:1]


def test_labels_that_differ_only_in_the_high_half_of_their_hash():
    """A `long` has 32 bits on Windows. Cut to that, each of these would meet all the others."""
    comparisons = []

    class Label(int):
        __hash__ = int.__hash__

        def __eq__(self, other):
            comparisons.append(other)
            return int(self) == int(other)

    labels = np.array([Label(i << 32) for i in range(500)], object)
    found, fit = hh.fit_groups(np.ones((500, 1)), np.arange(500.0), labels)
    assert len(comparisons) < 5 * len(labels)
    assert found.tolist() == labels.tolist()
    np.testing.assert_array_equal(fit.coef[:, 0], np.arange(500))


def test_text_is_read_in_a_named_encoding():
    """Windows would read our UTF-8 as cp1252."""
    folders = [ROOT / "src", ROOT / "tests/project", ROOT / "tests/compiled"]
    sources = [ROOT / "setup.py", *(path for folder in folders for path in folder.rglob("*.py"))]
    unnamed = re.compile(r"\.read_text\(\)")
    assert [path.name for path in sources if unnamed.search(path.read_text("utf-8"))] == []


def test_our_warnings_fail_the_tests():
    with pytest.raises(UserWarning, match="counts as True"):
        hh.fit([[1.0], [2.0]], [1.0, 2.0], cov="no")
    with pytest.raises(RuntimeWarning, match="invalid value"):
        np.mean([np.inf, -np.inf])


@pytest.mark.parametrize(
    ("category", "module"),
    [
        (DeprecationWarning, "householder._linalg.solve"),
        (FutureWarning, "test_wheel"),
        (UserWarning, "pandas.core.frame"),
    ],
)
def test_the_warnings_of_other_libraries_do_not(pytestconfig, category, module):
    if pytestconfig.getoption("pythonwarnings"):
        pytest.skip("this run has its own filters")
    with warnings.catch_warnings(record=True) as shown:
        warnings.warn_explicit("this will change", category, "elsewhere.py", 1, module)
    assert [warning.category for warning in shown] == [category]
