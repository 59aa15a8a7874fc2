from typing import Any

def solve(
    a: object, b: object, square: bool, vector: object, workers: object
) -> tuple[Any, ...] | None: ...
