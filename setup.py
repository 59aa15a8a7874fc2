"""Compiles the extension modules. A build of the kernels is for one type and instruction set.

Environment variables for developers (docs/contributing.md):

HOUSEHOLDER_SANITIZE=1   bounds checks, AddressSanitizer and UBSan
HOUSEHOLDER_BUILD_JOBS   how many compilers run at once; by default one for each CPU
HOUSEHOLDER_BUILD_ONLY   a regular expression: make only the builds with a match in their names
"""

import gc
import hashlib
import os
import platform
import re
import shutil
import struct
import subprocess
import sysconfig
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("src/householder/_kernels")
GENERATED = Path("build/cython")
UNITS = (".unit", ".entry.build")  # how the names of their modules end
SANITIZE = os.environ.get("HOUSEHOLDER_SANITIZE") == "1"

TYPES = {"float32": (0, 0), "float64": (1, 0), "complex64": (0, 1), "complex128": (1, 1)}
# For GCC and Clang, then for MSVC.
ISA_FLAGS = {
    "avx512": (["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"], ["/arch:AVX512"]),
    "avx2": (["-mavx2", "-mfma"], ["/arch:AVX2"]),
    "neon": ([], []),
    "baseline": ([], []),
}
# The kernels fuse multiplies and adds themselves. Left to the compiler, the choice would differ
# between copies of one inlined function, and so would the bits.
GNU_FLAGS = ["-std=c++17", "-g0", "-fvisibility=hidden", "-fno-strict-aliasing"]
GNU_FLAGS += ["-ffp-contract=off", "-fno-math-errno", "-fno-wrapv", "-Wno-unused-function"]
GNU_FLAGS += ["-fno-exceptions"]  # nothing throws, and unwinding would need the C++ runtime
# These passes take a sixth of GCC's time, and gain the kernels nothing.
NEEDLESS_PASSES = """
    split-loops split-paths version-loops-for-strides loop-interchange loop-unroll-and-jam
    predictive-commoning tree-partial-pre gcse-after-reload tree-loop-distribution ipa-icf
"""
# These take another sixth. They gain up to a tenth where a vector of reals holds tiny systems, and
# little elsewhere.
FINE_PASSES = """
    tree-vrp tree-reassoc tree-slsr store-merging code-hoisting tree-tail-merge gcse tree-bit-ccp
    rerun-cse-after-loop ipa-modref ipa-sra ipa-bit-cp ipa-vrp schedule-insns2
    expensive-optimizations
"""
# setuptools asks for link-time code generation, which would optimise all the units of a build
# together, and one build at a time.
MSVC_FLAGS = ["/std:c++17", "/fp:precise", "/utf-8", "/bigobj", "/GL-"]
MSVC_LINK_FLAGS = ["/LTCG:OFF"]
SANITIZER_FLAGS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]

FAMILIES = {
    "x86_64": ["avx512", "avx2", "baseline"],
    "arm64": ["neon", "baseline"],
    "other": ["baseline"],
}
# Its object file tells the compiler's target, so nothing has to run.
PROBE = """
#include <stdint.h>
#if UINTPTR_MAX <= 0xFFFFFFFF || defined(_M_ARM64EC)
#define FAMILY "other"
#elif defined(__x86_64__) || defined(_M_X64)
#define FAMILY "x86_64"
#elif defined(__aarch64__) || defined(_M_ARM64)
#define FAMILY "arm64"
#else
#define FAMILY "other"
#endif
const char* target() { return "householder builds for " FAMILY; }
#if defined(__GNUC__) && !defined(__clang__)
const char* compiler() { return "householder builds with GCC"; }
#endif
"""
# GCC reads these once for each instruction set; in every unit they would add a sixth to the build.
SYSTEM_HEADERS = """
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <atomic>
#include <cmath>
#include <cstring>
#include <limits>
#include <utility>
#ifdef __AVX2__
#include <immintrin.h>
#endif
"""


def named_target() -> str:
    """What the environment asks for, or else what this Python runs on."""
    architectures = re.findall(r"-arch\s+(\S+)", os.environ.get("ARCHFLAGS", ""))
    if architectures:
        return architectures[0] if len(set(architectures)) == 1 else "universal"
    asked = os.environ.get("_PYTHON_HOST_PLATFORM") or os.environ.get("VSCMD_ARG_TGT_ARCH")
    # A 32-bit Python reports the platform of its 64-bit kernel.
    return asked or (sysconfig.get_platform() if struct.calcsize("P") == 8 else "32-bit")


def settle_on_one_architecture() -> None:
    """Each kernel compiles for one, so a universal Python gets the one named, or this machine's."""
    target = named_target()
    if "universal" in target:
        os.environ["ARCHFLAGS"] = f"-arch {platform.machine()}"
    elif target.startswith("macosx") and target.endswith(("-x86_64", "-arm64")):
        os.environ["ARCHFLAGS"] = f"-arch {target.rpartition('-')[2]}"


def named_family() -> str:
    target = named_target().lower()
    if re.search(r"(x86_64h?|amd64|x64)$", target):
        return "x86_64"
    return "arm64" if re.search(r"(aarch64|arm64e?)$", target) else "other"


def probe(compiler) -> bytes:
    machine_code = "/GL-" if compiler.compiler_type == "msvc" else "-fno-lto"
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "target.cpp")
        source.write_text(PROBE, encoding="utf-8")
        (built,) = compiler.compile([str(source)], folder, extra_postargs=[machine_code])
        return Path(built).read_bytes()


def accepted_flags(compiler, flags: list[str]) -> list[str]:
    """Those that GCC knows: its passes come and go with its versions."""

    def accepts(*some: str) -> bool:
        command = [*compiler.compiler_so_cxx, *some, "-fsyntax-only", "-xc++", os.devnull]
        return subprocess.run(command, capture_output=True).returncode == 0

    return flags if accepts(*flags) else [flag for flag in flags if accepts(flag)]


def without_passes(names: str) -> list[str]:
    return [f"-fno-{name}" for name in names.split()]


def compiled_family(compiler) -> str | None:
    """None if the compiler's object files cannot be read."""
    content = probe(compiler)
    found = [name for name in FAMILIES if f"householder builds for {name}".encode() in content]
    return found[0] if len(found) == 1 else None


def instruction_sets(compiler=None) -> list[str]:
    """Those of the target, which under cross-compilation is not this machine."""
    return FAMILIES[(compiler and compiled_family(compiler)) or named_family()]


def isa_of(extension: Extension) -> str | None:
    prefix = extension.name.rpartition(".")[2].partition("_")[0]
    return prefix if prefix in ISA_FLAGS else None


def unit_for_build(unit: Path, isa: str, type_name: str) -> str:
    """A source file of its own for each build, so that their objects differ."""
    double, is_complex = TYPES[type_name]
    lines = [
        f"#define HH_{isa.upper()} 1",
        f"#define HH_DOUBLE {double}",
        f"#define HH_COMPLEX {is_complex}",
        "#define CYTHON_INLINE",  # the kernels say themselves what to inline (pack.pxd)
    ]
    if unit.stem == "build":
        lines.append(f"#define PyInit_build PyInit_{isa}_{type_name}")
    else:  # nothing imports it, so the compiler may drop all that would set it up as a module
        lines += ["#define PY_SSIZE_T_CLEAN", "#include <Python.h>", "#undef PyMODINIT_FUNC"]
        lines.append("#define PyMODINIT_FUNC static PyObject*")
    source = unit.with_name(f"{unit.stem}.{isa}_{type_name}.cpp")
    source.write_text("\n".join([*lines, f'#include "{unit.name}"\n']), encoding="utf-8")
    return source.as_posix()


def extensions() -> list[Extension]:
    """A source with a stub is a module of its own. The units are linked into every build."""
    sources = sorted(KERNELS.parent.rglob("*.pyx"))
    own_modules = [source for source in sources if source.with_suffix(".pyi").exists()]
    units = [*(source for source in sources if source.stem == "unit"), KERNELS / "entry/build.pyx"]
    include_dirs = [KERNELS.as_posix(), (KERNELS / "entry").as_posix(), "src/householder/include"]
    modules = cythonize(
        [
            Extension(
                ".".join(source.with_suffix("").parts[1:]),
                [source.as_posix()],
                include_dirs=include_dirs,
                language="c++",
            )
            for source in [*own_modules, *units]
        ],
        build_dir=(GENERATED / ("checked" if SANITIZE else "fast")).as_posix(),
        include_path=["src"],
        nthreads=count_jobs() if platform.system() == "Linux" else 0,  # it needs fork
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "freethreading_compatible": True,
            "emit_code_comments": False,  # or a changed comment would recompile its unit
        },
    )
    generated = [Path(module.sources[0]) for module in modules if module.name.endswith(UNITS)]
    # BuildKernels drops those of other targets, once there is a compiler to ask.
    builds = [
        Extension(
            f"householder._kernels.{isa}_{name}",
            [unit_for_build(unit, isa, name) for unit in generated],
            include_dirs=include_dirs,
            depends=[unit.as_posix() for unit in generated],
            language="c++",
        )
        for isa in ISA_FLAGS
        for name in TYPES
        if re.search(os.environ.get("HOUSEHOLDER_BUILD_ONLY", ""), f"{isa}_{name}")
    ]
    return builds + [module for module in modules if not module.name.endswith(UNITS)]


def count_jobs() -> int:
    return int(os.environ.get("HOUSEHOLDER_BUILD_JOBS", 0)) or os.cpu_count() or 1


class BuildKernels(build_ext):
    """Compiles each unit by itself, and only if its code or flags have changed."""

    def flags_for(self, extension: Extension) -> list[str]:
        msvc = self.compiler.compiler_type == "msvc"
        flags = list(MSVC_FLAGS if msvc else GNU_FLAGS)
        if isa := isa_of(extension):
            flags += ISA_FLAGS[isa][msvc]
        if SANITIZE:
            return [*flags, *SANITIZER_FLAGS, "-O1", "-g1"]
        if msvc:
            return flags
        if self.is_gcc:
            coarse = isa == "baseline" or "complex" in extension.name
            passes = NEEDLESS_PASSES + (FINE_PASSES if coarse else "")
            flags += [flag for flag in without_passes(passes) if flag in self.optional_flags]
        if isa == "avx512" and self.is_gcc:  # GCC 12 warns of its own header's undefined vectors
            flags += ["-Wno-uninitialized", "-Wno-maybe-uninitialized"]
        # Only -O3 unrolls the loops over registers. They are vector code already, and vectorised
        # copies of structs stall on the scalar stores just before them.
        return [*flags, "-O3", "-fno-tree-vectorize"] if isa else [*flags, "-O2"]

    def precompiled_headers(self, isa: str, flags: list[str]) -> list[str]:
        """Made when first needed. If GCC cannot use them, it reads the headers themselves."""
        header = Path(self.headers.name, f"{isa}.h")
        with self.headers_lock:
            if not header.exists():
                header.write_text(SYSTEM_HEADERS, encoding="utf-8")
                source = shutil.copy(header, header.with_suffix(".cpp"))
                (built,) = self.compiler.compile(
                    [str(source)], self.headers.name, extra_preargs=["-x", "c++-header"],
                    extra_postargs=flags,
                )  # fmt: skip
                Path(built).rename(f"{header}.gch")
        return ["-include", str(header)]

    def compile_unit(self, extension: Extension, source: str) -> str:
        flags = self.flags_for(extension)
        generated = Path(source).with_name(Path(source).name.partition(".")[0] + ".cpp")
        command = getattr(self.compiler, "compiler_so_cxx", "")
        digest = hashlib.sha256(repr([flags, command]).encode())
        for path in [Path(source), generated, *sorted(KERNELS.parent.rglob("*.h"))]:
            digest.update(path.read_bytes())
        (built,) = self.compiler.object_filenames([source], output_dir=self.build_temp)
        stamp = Path(f"{built}.sha256")
        if self.force or not stamp.exists() or stamp.read_bytes() != digest.digest():
            stamp.unlink(missing_ok=True)
            if self.is_gcc and (isa := isa_of(extension)):
                flags += self.precompiled_headers(isa, flags)
            self.compiler.compile(
                [source], self.build_temp, include_dirs=extension.include_dirs, extra_postargs=flags
            )
            stamp.write_bytes(digest.digest())
        return built

    def link_flags(self) -> list[str]:
        if self.compiler.compiler_type == "msvc":
            return MSVC_LINK_FLAGS
        if SANITIZE:
            return SANITIZER_FLAGS
        # A C++ compiler adds its runtime, which no module uses, and a wheel might have to carry.
        return ["-Wl,--as-needed"] if "linux" in sysconfig.get_platform() else []

    def link(self, extension: Extension, objects: list[str]) -> None:
        """Always afresh: a module's date is what shows that it is not stale."""
        target = self.get_ext_fullpath(extension.name)
        Path(target).unlink(missing_ok=True)
        self.compiler.link_shared_object(
            objects,
            target,
            libraries=self.get_libraries(extension),
            extra_postargs=self.link_flags(),
            export_symbols=self.get_export_symbols(extension),
            build_temp=self.build_temp,
            target_lang="c++",
        )

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc" and not self.compiler.initialized:
            self.compiler.initialize(self.plat_name)  # not safe from several threads
        wanted = [None, *instruction_sets(self.compiler)]
        self.extensions[:] = [module for module in self.extensions if isa_of(module) in wanted]
        self.is_gcc = b"householder builds with GCC" in probe(self.compiler)
        optional = without_passes(NEEDLESS_PASSES + FINE_PASSES)
        self.optional_flags = accepted_flags(self.compiler, optional) if self.is_gcc else []
        self.headers, self.headers_lock = tempfile.TemporaryDirectory(), threading.Lock()
        with self.headers, ThreadPoolExecutor(count_jobs()) as pool:
            compiling = [
                [pool.submit(self.compile_unit, module, source) for source in module.sources]
                for module in self.extensions
            ]
            try:
                for module, objects in zip(self.extensions, compiling, strict=True):
                    self.link(module, [future.result() for future in objects])
            finally:
                pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    gc.disable()  # it would take two fifths of Cython's time
    settle_on_one_architecture()
    setup(ext_modules=extensions(), cmdclass={"build_ext": BuildKernels})
