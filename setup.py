"""Builds the extension modules. The kernels compile once for each type and instruction set.

Environment variables for developers (docs/contributing.md):

HOUSEHOLDER_SANITIZE=1   bounds checks, AddressSanitizer and UBSan
HOUSEHOLDER_BUILD_JOBS   how many compilers run at once; by default one for each CPU
HOUSEHOLDER_BUILD_ONLY   a regular expression: build only the modules with a match in their names
"""

import os
import platform
import re
import struct
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("src/householder/_kernels")
GENERATED = Path("build/cython")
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
MSVC_FLAGS = ["/std:c++17", "/fp:precise", "/utf-8", "/bigobj"]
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


def compiled_family(compiler) -> str | None:
    """None if the compiler's object files cannot be read."""
    machine_code = "/GL-" if compiler.compiler_type == "msvc" else "-fno-lto"
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "target.cpp")
        source.write_text(PROBE)
        (built,) = compiler.compile([str(source)], folder, extra_postargs=[machine_code])
        content = Path(built).read_bytes()
    found = [name for name in FAMILIES if f"householder builds for {name}".encode() in content]
    return found[0] if len(found) == 1 else None


def instruction_sets(compiler=None) -> list[str]:
    """Those of the target, which under cross-compilation is not this machine."""
    return FAMILIES[(compiler and compiled_family(compiler)) or named_family()]


def isa_of(extension: Extension) -> str | None:
    prefix = extension.name.rpartition(".")[2].partition("_")[0]
    return prefix if prefix in ISA_FLAGS else None


def variant(engine: Extension, isa: str, type_name: str) -> Extension:
    """The engine under another name, from a source file of its own so that objects differ."""
    name = f"{isa}_{type_name}"
    double, is_complex = TYPES[type_name]
    source = Path(engine.sources[0]).with_name(f"{name}.cpp")
    text = (
        f"#define HH_{isa.upper()} 1\n#define HH_DOUBLE {double}\n#define HH_COMPLEX {is_complex}\n"
        "#define CYTHON_INLINE\n"  # the kernels say themselves what to inline (pack.pxd)
        f'#define PyInit_engine PyInit_{name}\n#include "engine.cpp"\n'
    )
    if not source.exists() or source.read_text() != text:
        source.write_text(text)
    return Extension(
        f"householder._kernels.{name}",
        [source.as_posix()],
        include_dirs=engine.include_dirs,
        depends=[*engine.sources, *engine.depends],
        language="c++",
    )


def extensions() -> list[Extension]:
    headers = [path.as_posix() for path in KERNELS.parent.rglob("*.h")]
    engine, *others = cythonize(
        [
            Extension(
                ".".join(source.with_suffix("").parts[1:]),
                [source.as_posix()],
                include_dirs=[KERNELS.as_posix(), "src/householder/include"],
                depends=headers,
                language="c++",
            )
            for source in sorted(KERNELS.parent.rglob("*.pyx"), key=lambda s: s.stem != "engine")
        ],
        build_dir=(GENERATED / ("checked" if SANITIZE else "fast")).as_posix(),
        include_path=["src"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    )
    # BuildKernels drops those of other targets, once there is a compiler to ask.
    variants = [variant(engine, isa, name) for isa in ISA_FLAGS for name in TYPES]
    wanted = os.environ.get("HOUSEHOLDER_BUILD_ONLY", "")
    return [module for module in variants + others if re.search(wanted, module.name)]


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        if msvc and not self.compiler.initialized:
            self.compiler.initialize(self.plat_name)  # not safe from several threads
        wanted = [None, *instruction_sets(self.compiler)]
        self.extensions[:] = [module for module in self.extensions if isa_of(module) in wanted]
        for extension in self.extensions:
            flags = list(MSVC_FLAGS if msvc else GNU_FLAGS)
            if isa := isa_of(extension):
                flags += ISA_FLAGS[isa][msvc]
            if SANITIZE:
                flags += [*SANITIZER_FLAGS, "-O1", "-g1"]
                extension.extra_link_args = SANITIZER_FLAGS
            elif not msvc:
                # Only -O3 unrolls the loops over registers. They are vector code already, and
                # vectorised copies of structs stall on the scalar stores just before them.
                flags += ["-O3", "-fno-tree-vectorize"]
            extension.extra_compile_args = flags
        jobs = int(os.environ.get("HOUSEHOLDER_BUILD_JOBS", 0)) or os.cpu_count()
        with ThreadPoolExecutor(jobs) as pool:
            list(pool.map(self.build_extension, self.extensions))


if __name__ == "__main__":
    settle_on_one_architecture()
    setup(ext_modules=extensions(), cmdclass={"build_ext": BuildKernels})
