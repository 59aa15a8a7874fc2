"""The format versions and class names in what users store."""

from typing import Any


class _PublicModule(str):
    """A class's ``__module__`` that reads as the package, but finds the module with its source.

    pickle and tracebacks write the text, while `inspect` looks it up in ``sys.modules``. No plain
    string serves both.
    """

    home: str

    def __hash__(self) -> int:
        return hash(self.home)

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.home)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def publish(cls: type, package: str) -> None:
    """Make pickles name a class by `package`, so that they outlive any move of its module."""
    module = _PublicModule(package)
    module.home = getattr(cls.__module__, "home", cls.__module__)
    first_line = vars(cls).get("__firstlineno__")
    cls.__module__ = module
    if first_line is not None:  # Python forgets it when the module changes
        cls.__firstlineno__ = first_line  # type: ignore[attr-defined,unused-ignore]


def check_version(state: Any, name: str, newest: int) -> None:
    version = state.get("version") if isinstance(state, dict) else None
    if version not in range(1, newest + 1):
        raise ValueError(
            f"this {name} was pickled in format version {version!r}, but this release of "
            f"householder reads versions up to {newest}; upgrade householder to open it"
        )
