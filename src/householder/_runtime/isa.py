"""Chooses the instruction set whose kernels are used."""

import os
import platform
import re
from importlib import import_module
from importlib.util import find_spec

from .._kernels.entry import dispatch
from .builds import KERNELS, REBUILD, is_stale

_KNOWN = ("avx512", "avx2", "neon", "baseline")
_TYPES = ("float32", "float64", "complex64", "complex128")


def _modules(name: str) -> list[str]:
    return [f"{KERNELS}.{name}_{type_name}" for type_name in _TYPES]


def _corrupts_mask_registers() -> bool:
    """macOS before 12.2, which is Darwin 21.3, can lose them on return from a signal handler."""
    release = [int(number) for number in re.findall(r"\d+", platform.release())]
    return platform.system() == "Darwin" and release < [21, 3]


def _machine_obstacle(name: str) -> str | None:
    """Why no build could make these kernels run here, if none could."""
    if name not in _KNOWN:
        return "is no instruction set we know"
    if name not in dispatch.supported():
        return "cannot run on this CPU"
    if name == "avx512" and _corrupts_mask_registers():
        return "cannot run on macOS before 12.2, which corrupts its mask registers"
    return None


def _obstacle(name: str) -> str | None:
    """Why these kernels cannot be used, if they cannot."""
    if obstacle := _machine_obstacle(name):
        return obstacle
    if not any(map(find_spec, _modules(name))):
        return "was not built for this installation"
    if all(map(is_stale, _modules(name))):
        return "is stale: its source has changed since it was built"
    return None


available = tuple(name for name in _KNOWN if _obstacle(name) is None)
current = ""


def build_modules() -> list[str]:
    return [module for module in _modules(current) if not is_stale(module)]


def runnable_builds() -> dict[str, bool]:
    """Each build that this machine could run, such as "avx2_float32", and whether it is fresh."""
    modules = (m for name in _KNOWN if _machine_obstacle(name) is None for m in _modules(name))
    return {module.rpartition(".")[2]: not is_stale(module) for module in modules}


def select(name: str) -> None:
    """Switch kernels. Not while another thread is in a call: scratch sizes differ."""
    global current
    if not available:
        raise ImportError(
            "householder's kernels for this CPU are missing or stale; install it again, or in a "
            f"checkout rebuild it with `{REBUILD}`"
        )
    if name not in available:
        raise ImportError(
            f"HOUSEHOLDER_ISA={name!r} {_obstacle(name)}; unset it or choose from "
            f"{', '.join(available)}"
        )
    dispatch.install([None if is_stale(m) else import_module(m).build for m in _modules(name)])
    current = name


select(os.environ.get("HOUSEHOLDER_ISA", "").strip().lower() or next(iter(available), ""))
