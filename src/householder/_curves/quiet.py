"""Silences the warnings of one thread, while it tries a model in ways that may not suit it."""

import re
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any, cast

_NO_MESSAGE: Callable[[str], bool] = ().__contains__
_ANY_MESSAGE: Callable[[str], bool] = "".__le__


class _Messages(threading.local):
    """The pattern of a filter, which matches in silenced threads alone.

    It runs no Python code, so no other thread can change the filters in the middle of a search.
    Code that copies the filters, as scikit-learn does for its workers, gets one that never matches.
    """

    match: Any = _NO_MESSAGE
    pattern = "(?!)"

    def __reduce__(self) -> tuple[Any, ...]:
        return re.compile, (self.pattern,)


_MESSAGES = _Messages()
_FILTER = ("ignore", _MESSAGES, Warning, None, 0)


class _Silence:
    def __enter__(self) -> None:
        self._filters = cast(list[Any], warnings.filters)
        self._before, _MESSAGES.match = _MESSAGES.match, _ANY_MESSAGE
        self._filters.insert(0, _FILTER)

    def __exit__(self, *exception: object) -> None:
        _MESSAGES.match = self._before
        with suppress(ValueError):  # the filters were reset meanwhile
            self._filters.remove(_FILTER)


def silence() -> AbstractContextManager[Any]:
    """Ignore every warning of this thread. `catch_warnings` is seldom safe beside other threads."""
    if getattr(sys.flags, "context_aware_warnings", False):
        return warnings.catch_warnings(action="ignore")
    return _Silence()
