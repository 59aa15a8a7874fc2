"""Finds the modules that a partial build has left older than the kernels' source."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from .. import _kernels

KERNELS = _kernels.__name__


@cache
def _last_edit() -> float:
    """0 for an installed package, which has no such source."""
    folder = Path(_kernels.__file__).parent
    if not (folder / "units").is_dir():
        return 0.0
    sources = (path for path in folder.glob("*/*") if path.suffix in (".pxd", ".pyx", ".h"))
    return max(path.stat().st_mtime for path in sources)


def is_stale(module: str) -> bool:
    """Or missing."""
    spec = find_spec(module)
    if spec is None or spec.origin is None:
        return True
    return _last_edit() > 0 and Path(spec.origin).stat().st_mtime < _last_edit()
