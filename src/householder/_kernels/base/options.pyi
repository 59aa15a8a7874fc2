from collections.abc import Iterable
from enum import IntEnum

Option: Iterable[IntEnum]
