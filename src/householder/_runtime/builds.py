"""Finds the modules that a partial build has left older than the kernels' source."""

from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path

from .. import _kernels

KERNELS = _kernels.__name__
REBUILD = "python setup.py build_ext --inplace"


@cache
def _last_edit() -> float:
    """0 for an installed package, which has no such source."""
    folder = Path(_kernels.__file__).parent
    if not (folder / "simd").is_dir():
        return 0.0
    sources = (path for path in folder.glob("*/*") if path.suffix in (".pxd", ".pyx", ".h"))
    return max(path.stat().st_mtime for path in sources)


def is_stale(module: str) -> bool:
    """Whether that module is missing, or older than any source of the kernels."""
    spec = find_spec(module)
    if spec is None or spec.origin is None:
        return True
    return _last_edit() > 0 and Path(spec.origin).stat().st_mtime < _last_edit()


def stale_interfaces() -> list[str]:
    """The compiled modules outside the kernels that are missing, or older than their own source."""
    package, stale = Path(_kernels.__file__).parents[1], []
    for source in [*package.glob("*.pyx"), *package.glob("*/*.pyx")]:
        built = (source.with_suffix(suffix) for suffix in EXTENSION_SUFFIXES)
        if not any(p.exists() and p.stat().st_mtime >= source.stat().st_mtime for p in built):
            stale.append(".".join(source.relative_to(package).with_suffix("").parts))
    return stale if _last_edit() else []
