"""What the training loop needs to know about a problem."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import torch

from hpcfwi.arrays import Array


class Task(Protocol):
    @property
    def arrays(self) -> Sequence[str]:
        """The store's arrays that a sample consists of."""

    def facts(self) -> dict[str, Any]:
        """What a user of the trained network must know, such as its scaling."""

    def example(self, sample: dict[str, Array], random: np.random.Generator) -> tuple[Array, ...]:
        """One sample as the arrays that `scores` takes, with any noise drawn from `random`."""

    def scores(self, network: torch.nn.Module, *batch: torch.Tensor) -> dict[str, torch.Tensor]:
        """Values for each sample of a batch of examples. The mean of `loss` is minimised."""
