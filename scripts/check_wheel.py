"""Checks wheels before they are published: their size, tags and files, and what the modules load.

python scripts/check_wheel.py WHEEL...

If HOUSEHOLDER_BUILD_ONLY is set, only the builds that match it are expected.
"""

import os
import re
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from zipfile import ZipFile

SOURCE = Path(__file__).parents[1] / "src"
LARGEST = 10_000_000  # bytes
TYPES = ("float32", "float64", "complex64", "complex128")
FOR_OTHER_BUILDS = ("py.typed", "*.pxd", "include/*.h", "**/*.pyi")
CPP_RUNTIME = re.compile(rb"libstdc\+\+\S*\.so|libc\+\+\.so")


def expected_modules(platform: str) -> set[str]:
    """The extension modules, without their suffix: each source that has a stub, and the builds."""
    sources = (path for path in SOURCE.rglob("*.pyx") if path.with_suffix(".pyi").exists())
    modules = {path.relative_to(SOURCE).with_suffix("").as_posix() for path in sources}
    vector_sets = ["neon"] if platform.endswith(("arm64", "aarch64")) else ["avx512", "avx2"]
    builds = (f"{isa}_{name}" for isa in [*vector_sets, "baseline"] for name in TYPES)
    only = os.environ.get("HOUSEHOLDER_BUILD_ONLY", "")
    return modules | {f"householder/_kernels/{name}" for name in builds if re.search(only, name)}


def expected_text_files() -> set[str]:
    patterns = ("**/*.py", *FOR_OTHER_BUILDS)
    paths = (path for pattern in patterns for path in (SOURCE / "householder").glob(pattern))
    return {path.relative_to(SOURCE).as_posix() for path in paths}


def imported_dlls(module: bytes) -> Iterator[str]:
    """The names in the import table of a 64-bit PE file."""
    (header,) = struct.unpack_from("<I", module, 0x3C)
    count, optional_size = struct.unpack_from("<H12xH", module, header + 6)
    first = header + 24 + optional_size
    sections = [struct.unpack_from("<12xI4xI", module, first + 40 * i) for i in range(count)]

    def offset(address: int) -> int:
        start, in_file = max(section for section in sections if section[0] <= address)
        return address - start + in_file

    entry = offset(struct.unpack_from("<I", module, header + 24 + 120)[0])
    while name := struct.unpack_from("<I", module, entry + 12)[0]:
        yield module[offset(name) : module.index(0, offset(name))].decode().lower()
        entry += 20


def needless_libraries(module: bytes, abi: str, platform: str) -> set[str]:
    """On Windows, all but Python, the system and the UCRT. On Linux, a C++ runtime."""
    if platform.startswith("win"):
        allowed = (f"python{abi[2:]}.dll", "kernel32.dll", "api-ms-win-crt-")
        return {name for name in imported_dlls(module) if not name.startswith(allowed)}
    return {name.decode() for name in CPP_RUNTIME.findall(module)}


def faults(wheel: Path) -> Iterator[str]:
    name, version, python, abi, platforms = wheel.stem.split("-")
    platform, metadata = platforms.split(".")[0], f"{name}-{version}.dist-info/"
    if wheel.stat().st_size >= LARGEST:
        yield f"it is not under {LARGEST:,} bytes"
    windows = platform.startswith("win")
    suffix = rf"\.{abi}-{platform}\.pyd" if windows else rf"\.cpython-{abi[2:]}-.*\.so"
    with ZipFile(wheel) as archive:
        tags = re.findall(r"^Tag: (\S+)", archive.read(f"{metadata}WHEEL").decode(), re.MULTILINE)
        if set(tags) != {f"{python}-{abi}-{each}" for each in platforms.split(".")}:
            yield f"its name disagrees with its tags, {', '.join(tags)}"
        missing_modules, missing_text = expected_modules(platform), expected_text_files()
        for path in archive.namelist():
            if (module := re.fullmatch(f"(.*){suffix}", path)) and module[1] in missing_modules:
                missing_modules.remove(module[1])
                for library in sorted(needless_libraries(archive.read(path), abi, platform)):
                    yield f"{path} needs {library}"
            elif path in missing_text:
                missing_text.remove(path)
            elif not path.startswith(metadata) and not path.endswith("/"):
                yield f"{path} does not belong in it"
    for path in sorted(missing_modules | missing_text):
        yield f"it lacks {path}"


def main(wheels: list[Path]) -> int:
    found = [f"{wheel.name}: {fault}" for wheel in wheels for fault in faults(wheel)]
    sizes = [f"{wheel.name}: {wheel.stat().st_size:,} bytes" for wheel in wheels]
    print(*sizes, *found, sep="\n")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main([Path(name) for name in sys.argv[1:]]) if sys.argv[1:] else __doc__)
