from collections.abc import Iterable
from enum import IntEnum

Code: Iterable[IntEnum]
