"""What this installation runs on, and where its header is."""

from pathlib import Path
from typing import Any

from . import isa, threads


def config() -> dict[str, Any]:
    """Describe the kernels and threads in use.

    Returns
    -------
    dict
        ``"isa"`` is the instruction set in use, which the environment variable
        ``HOUSEHOLDER_ISA`` can force before import. ``"available"`` lists those that were built
        and run here, best first. ``"workers"`` is the most threads that a call uses by default.

    Examples
    --------
    >>> hh.config()["available"][-1]
    'baseline'
    """
    return {
        "isa": isa.current,
        "available": list(isa.available),
        "workers": threads.team_size(None),
    }


def get_include() -> str:
    """Return the directory of ``householder.h``, for C and C++ extensions.

    Examples
    --------
    >>> import os
    >>> "householder.h" in os.listdir(hh.get_include())
    True
    """
    return str(Path(__file__).parents[1] / "include")
