"""Fixtures shared by every test module, and the check that the build is whole."""

import gc
import os
import re
from pathlib import Path

import numpy as np
import pytest
from support import DTYPES

import householder
from householder._kernels.entry.householder_team import StaleKernelsError
from householder._runtime import builds
from householder._runtime import isa as _isa

# The builds that this machine could run, but that are stale or were never built.
UNBUILT = [name for name, fresh in _isa.runnable_builds().items() if not fresh]
ON_EVERY_ISA = ("kernels", "steps", "elementary")  # folders of tests


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    """The whole suite takes two processes, if pytest-xdist is there and was not told otherwise."""
    whole = config.args_source != pytest.Config.ArgsSource.ARGS and not config.option.usepdb
    unset = getattr(config.option, "numprocesses", 0) is None and not hasattr(config, "workerinput")
    if whole and unset and (os.cpu_count() or 1) > 1:
        config.option.numprocesses, config.option.dist = 2, "worksteal"
        # The idle threads of the oracle's BLAS spin, and would starve the other process.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "memory: limits the address space or measures RSS, which sanitizers upset"
    )
    declared = os.environ.get("HOUSEHOLDER_BUILD_ONLY", "")  # if empty, it matches every build
    if stale := [name for name in UNBUILT if re.search(declared, name)] + builds.stale_interfaces():
        raise pytest.UsageError(
            f"these modules are stale or were not built: {', '.join(stale)}. Rebuild with "
            f"`{builds.REBUILD}`. To make and test only some builds, set HOUSEHOLDER_BUILD_ONLY "
            "to a pattern for them, as scripts/develop.py does."
        )


def pytest_collection_finish():
    """The tests and their imports live to the end, so spare the collector its walks over them."""
    gc.collect()
    gc.freeze()


def pytest_terminal_summary(terminalreporter):
    if UNBUILT:
        terminalreporter.section("partial run", yellow=True, bold=True)
        terminalreporter.line(f"Not built, and so not tested: {', '.join(UNBUILT)}")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skip a test that needs a build which a declared partial build has left out."""
    try:
        return (yield)
    except (StaleKernelsError, pytest.fail.Exception) as error:
        # pytest.warns hides the error behind its own.
        cause = error if isinstance(error, StaleKernelsError) else error.__context__
        if UNBUILT and isinstance(cause, StaleKernelsError):
            pytest.skip("it needs a build outside HOUSEHOLDER_BUILD_ONLY")
        raise


def pytest_generate_tests(metafunc):
    """The kernels' own tests take each instruction set. The others take all only when asked to."""
    if "isa" in metafunc.fixturenames:
        config = householder.config()
        every = metafunc.definition.path.parent.name in ON_EVERY_ISA
        every = every or bool(os.environ.get("HOUSEHOLDER_TEST_EVERY_ISA"))
        metafunc.parametrize(
            "isa", config["available"] if every else [config["isa"]], indirect=True
        )


@pytest.fixture
def isa(request):
    """Run the test on one instruction set."""
    earlier = householder.config()["isa"]
    _isa.select(request.param)
    yield request.param
    _isa.select(earlier)


@pytest.fixture(params=DTYPES, ids=str)
def dtype(request):
    """Each of the four types that are computed in their own precision, as an `np.dtype`."""
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(1958)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public data sets. Once it is named, a missing file is a failure."""
    folder = os.environ.get("HOUSEHOLDER_REFERENCE_DATA")
    if not folder:
        pytest.skip("set HOUSEHOLDER_REFERENCE_DATA to the folder of public reference data")
    return Path(folder)
