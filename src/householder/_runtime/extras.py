"""The error for an optional dependency that is not installed."""


def missing_extra(name: str) -> ImportError:
    """For the module ``householder.<name>``, whose extra has the same name."""
    return ImportError(
        f"householder.{name} needs {name}; install householder with its {name!r} extra: "
        f"pip install '.[{name}]' in a checkout",
        name=name,
    )
