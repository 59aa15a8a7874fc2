"""The choices made for platforms that the tests may never run on, with those platforms mocked."""

import importlib.util
import os
import platform
import shutil
import struct
import subprocess
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import pytest

import householder as hh
from householder._runtime import isa as _isa

ROOT = Path(__file__).parents[2]
X86, ARM, PORTABLE = ["avx512", "avx2", "baseline"], ["neon", "baseline"], ["baseline"]
GCC = shutil.which("g++")
needs_gcc = pytest.mark.skipif(not GCC or platform.system() != "Linux", reason="needs GCC on Linux")


@pytest.fixture
def build(monkeypatch):
    """setup.py as a module, in an environment that asks for no target."""
    pytest.importorskip("Cython")
    pytest.importorskip("setuptools")
    monkeypatch.setattr(os, "environ", dict(os.environ))
    for name in ("ARCHFLAGS", "_PYTHON_HOST_PLATFORM", "VSCMD_ARG_TGT_ARCH"):
        os.environ.pop(name, None)
    spec = importlib.util.spec_from_file_location("householder_setup", ROOT / "setup.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(
    ("host", "pointer_bytes", "env", "expected"),
    [
        ("linux-x86_64", 8, {}, X86),
        ("linux-aarch64", 8, {}, ARM),
        ("linux-aarch64", 4, {}, PORTABLE),
        ("linux-x86_64", 4, {}, PORTABLE),
        ("linux-ppc64le", 8, {}, PORTABLE),
        ("win-amd64", 8, {}, X86),
        ("win-arm64", 8, {}, ARM),
        ("win-amd64", 8, {"VSCMD_ARG_TGT_ARCH": "arm64"}, ARM),
        ("win-amd64", 8, {"VSCMD_ARG_TGT_ARCH": "x86"}, PORTABLE),
        ("linux-x86_64", 8, {"_PYTHON_HOST_PLATFORM": "linux-aarch64"}, ARM),
        ("macosx-11.0-arm64", 8, {"ARCHFLAGS": "-arch x86_64"}, X86),
        ("macosx-11.0-x86_64", 8, {"ARCHFLAGS": "-Wno-error -arch arm64"}, ARM),
        ("linux-x86_64", 8, {"ARCHFLAGS": "-O2"}, X86),
    ],
)
def test_named_target_decides(build, monkeypatch, host, pointer_bytes, env, expected):
    monkeypatch.setattr(sysconfig, "get_platform", lambda: host)
    monkeypatch.setattr(struct, "calcsize", lambda code: pointer_bytes)
    os.environ.update(env)
    assert build.instruction_sets() == expected


@pytest.mark.parametrize(
    ("env", "expected"),
    [
        ({}, "arm64"),
        ({"ARCHFLAGS": "-arch x86_64 -arch arm64"}, "arm64"),
        ({"ARCHFLAGS": "-arch x86_64"}, "x86_64"),
        ({"_PYTHON_HOST_PLATFORM": "macosx-11.0-x86_64"}, "x86_64"),
    ],
)
def test_universal_python_builds_for_one_architecture(build, monkeypatch, env, expected):
    monkeypatch.setattr(sysconfig, "get_platform", lambda: "macosx-10.9-universal2")
    monkeypatch.setattr(platform, "machine", lambda: "arm64")
    os.environ.update(env)
    build.settle_on_one_architecture()
    assert os.environ["ARCHFLAGS"] == f"-arch {expected}"


def posing_compiler(folder, macros):
    """GCC with none of its own target's macros, and these in their place."""
    (folder / "stdint.h").touch()

    def compile_one(sources, output, extra_postargs):
        built = Path(output, "probe.o")
        flags = ["-undef", f"-I{folder}", *(f"-D{macro}" for macro in macros), *extra_postargs]
        subprocess.run([GCC, *flags, "-c", *sources, "-o", built], check=True)
        return [built]

    return SimpleNamespace(compiler_type="unix", compile=compile_one)


@needs_gcc
@pytest.mark.parametrize(
    ("macros", "bits", "expected"),
    [
        (["__x86_64__"], 64, X86),
        (["_M_X64"], 64, X86),
        (["__aarch64__"], 64, ARM),
        (["_M_ARM64"], 64, ARM),
        (["_M_X64", "_M_ARM64EC"], 64, PORTABLE),
        (["__arm__"], 32, PORTABLE),
        (["__aarch64__"], 32, PORTABLE),
        (["__riscv"], 64, PORTABLE),
    ],
)
def test_compiler_overrules_the_host(build, tmp_path, macros, bits, expected):
    os.environ["_PYTHON_HOST_PLATFORM"] = "linux-aarch64" if expected != ARM else "linux-x86_64"
    compiler = posing_compiler(tmp_path, [*macros, f"UINTPTR_MAX={2**bits - 1:#x}"])
    assert build.instruction_sets(compiler) == expected


@needs_gcc
@pytest.mark.parametrize(
    ("macro", "expected"),
    [("_M_ARM64", "__prefetch"), ("_M_ARM64EC", "__prefetch"), ("_M_X64", "_mm_prefetch")],
)
def test_msvc_gets_the_prefetch_that_it_has(macro, expected):
    header = (ROOT / "src/householder/_kernels/simd/reals.h").read_text("utf-8").splitlines()
    source = "\n".join(line for line in header if not line.startswith("#include"))
    command = [GCC, "-undef", "-D_MSC_VER=1930", f"-D{macro}", "-E", "-dM", "-xc++", "-"]
    macros = subprocess.run(command, input=source, text=True, capture_output=True, check=True)
    assert f"#define HH_PREFETCH(p) {expected}(p" in macros.stdout


@pytest.mark.parametrize(
    ("system", "release", "usable"),
    [
        ("Darwin", "20.6.0", False),
        ("Darwin", "21.2.0", False),
        ("Darwin", "21.3.0", True),
        ("Darwin", "22.1.0", True),
        ("Linux", "5.4.0-generic", True),
        ("Windows", "10", True),
    ],
)
def test_avx512_waits_for_macos_12_2(monkeypatch, system, release, usable):
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "release", lambda: release)
    monkeypatch.setattr(_isa.dispatch, "supported", lambda: X86)
    monkeypatch.setattr(_isa, "find_spec", lambda name: True)
    monkeypatch.setattr(_isa, "is_stale", lambda name: False)
    obstacle = _isa._obstacle("avx512")
    assert obstacle is None if usable else "macOS before 12.2" in obstacle
    assert _isa._obstacle("avx2") is None


def test_kernels_that_were_not_built_are_not_offered(monkeypatch):
    monkeypatch.setattr(_isa.dispatch, "supported", lambda: ARM)
    monkeypatch.setattr(_isa, "find_spec", lambda name: "neon" not in name)
    monkeypatch.setattr(_isa, "available", ("baseline",))
    earlier = hh.config()["isa"]
    with pytest.raises(ImportError, match=r"'neon' was not built.*baseline"):
        _isa.select("neon")
    assert hh.config()["isa"] == earlier
