"""Muon (Jordan and others, 2024), which steps along the orthogonalised momentum of each matrix."""

import math
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.95
_QUINTIC = 3.4445, -4.775, 2.0315  # takes any singular value near to 1 in five rounds
_ADAM_SIZE = 0.2  # the RMS of a typical AdamW step, so that one learning rate suits both
_FEWEST_ROWS = 16


class Muon(torch.optim.AdamW):
    """Biases and thin layers are left to AdamW. torch's own Muon takes no convolutions."""

    dtype = torch.float32  # of the orthogonalisation, which bfloat16 is precise enough for

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is not None and weight.ndim > 1 and len(weight) >= _FEWEST_ROWS:
                    self._turn(weight, weight.grad, group["lr"], group["weight_decay"])
                    weight.grad = None
        super().step()

    def _turn(self, weight: Tensor, gradient: Tensor, rate: float, decay: float) -> None:
        momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
        momentum.lerp_(gradient, 1 - _MOMENTUM)
        matrix = gradient.lerp(momentum, _MOMENTUM).flatten(1).to(self.dtype)
        size = _ADAM_SIZE * math.sqrt(max(matrix.shape))
        weight.mul_(1 - rate * decay)
        weight.sub_(orthogonalised(matrix).reshape(weight.shape), alpha=rate * size)


def orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with its singular values between about 0.7 and 1.2, by Newton-Schulz."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    a, b, c = _QUINTIC
    x = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
