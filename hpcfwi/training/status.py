"""What the loop tells whoever follows it. Importing this does not import torch."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Status(NamedTuple):
    step: int
    note: str
    validations: list[dict[str, Any]]  # the last row of metrics of every epoch so far


Report = Callable[[Status], object]  # a true result asks for a stop
