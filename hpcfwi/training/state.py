"""The network, its running average and its optimiser, to and from checkpoints."""

import copy
from typing import Any

import torch

from hpcfwi.arrays import Array
from hpcfwi.networks import network
from hpcfwi.storage.checkpoints import Checkpoint

_SLOWEST_AVERAGE = 0.999


class TrainingState:
    def __init__(self, architecture: dict[str, Any], seed: int, device: torch.device) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self.network = network(**architecture)
        self.network.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.average = copy.deepcopy(self.network).eval().requires_grad_(False)
        self.optimiser = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), fused=True)
        self.step = 0

    def advance(self, learning_rate: float) -> None:
        """Apply the gradients that the network holds."""
        self.optimiser.param_groups[0]["lr"] = learning_rate
        self.optimiser.step()
        self.optimiser.zero_grad()
        self.step += 1
        # The average spans about the last tenth of the steps, so it suits runs of any length.
        decay = min(_SLOWEST_AVERAGE, self.step / (self.step + 9))
        with torch.no_grad():
            torch._foreach_lerp_(
                list(self.average.parameters()), list(self.network.parameters()), 1 - decay
            )
            for kept, current in zip(self.average.buffers(), self.network.buffers(), strict=True):
                kept.copy_(current)

    def weights(self) -> dict[str, Array]:
        """The averaged weights, which are the result of training."""
        return _arrays("", self.average.state_dict())

    def checkpoint(self, facts: dict[str, Any]) -> Checkpoint:
        arrays = _arrays("network/", self.network.state_dict())
        arrays |= _arrays("average/", self.average.state_dict())
        for name, parameter in self.network.named_parameters():
            arrays |= _arrays(f"optimiser/{name}/", self.optimiser.state[parameter])
        return Checkpoint(arrays, facts | {"step": self.step})

    def restore(self, checkpoint: Checkpoint) -> None:
        self.network.load_state_dict(_tensors("network/", checkpoint))
        self.average.load_state_dict(_tensors("average/", checkpoint))
        for name, parameter in self.network.named_parameters():
            # The fused optimiser needs its moments laid out in memory like their parameter.
            self.optimiser.state[parameter] = {
                key: torch.empty_like(parameter).copy_(value)
                if value.ndim
                else value.to(parameter.device)
                for key, value in _tensors(f"optimiser/{name}/", checkpoint).items()
            }
        self.step = checkpoint.facts["step"]


def _arrays(prefix: str, tensors: dict[str, torch.Tensor]) -> dict[str, Array]:
    return {prefix + name: tensor.detach().cpu().numpy() for name, tensor in tensors.items()}


def _tensors(prefix: str, checkpoint: Checkpoint) -> dict[str, torch.Tensor]:
    return {
        name.removeprefix(prefix): torch.tensor(array)
        for name, array in checkpoint.arrays.items()
        if name.startswith(prefix)
    }
