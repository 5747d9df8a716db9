"""torch's batch norm, made to take a lone value, and quicker on a CPU when channels are few."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

_FEW = 8  # channels, up to which torch's channels-last backward pass is several times too slow
_MOST_CELLS = 8  # taken as one


class Norm(nn.BatchNorm2d):
    def forward(self, x: Tensor) -> Tensor:
        if x.numel() == self.num_features:  # a lone value has no statistics of its own
            running = self.running_mean, self.running_var
            return functional.batch_norm(x, *running, self.weight, self.bias, eps=self.eps)
        if self._is_narrow(x):
            return _NarrowNorm.apply(x, self.weight, self.bias, self)
        return super().forward(x)

    def _is_narrow(self, x: Tensor) -> bool:
        return (
            self.training
            and self.momentum is not None
            and 1 < self.num_features <= _FEW
            and x.is_cpu
            and x.dtype == self.weight.dtype
            and x.is_contiguous(memory_format=torch.channels_last)
        )


class _NarrowNorm(torch.autograd.Function):
    """Its backward pass views neighbouring cells as more channels, which fills the vectors."""

    @staticmethod
    def forward(context: Any, x: Tensor, weight: Tensor, bias: Tensor, layer: Any) -> Tensor:
        layer.num_batches_tracked += 1
        y, mean, gain = torch.native_batch_norm(
            x, weight, bias, layer.running_mean, layer.running_var, True, layer.momentum, layer.eps
        )
        context.save_for_backward(x, weight, mean, gain)
        return y

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, dy: Tensor) -> tuple[Tensor, Tensor, Tensor, None]:
        x, weight, mean, gain = context.saved_tensors
        batch, channels, rows, columns = x.shape
        count = batch * rows * columns
        cells = math.gcd(count, _MOST_CELLS)
        wide_x, wide_dy = (t.permute(0, 2, 3, 1).reshape(-1, cells * channels) for t in (x, dy))
        _, *sums = torch.ops.aten.native_batch_norm_backward(
            *(wide_dy, wide_x, weight.repeat(cells), None, None),
            *(mean.repeat(cells), gain.repeat(cells), True, 0.0, [False, True, True]),
        )
        dweight, dbias = (part.view(cells, channels).sum(0) for part in sums)
        # dx = weight · gain · (dy − (dbias + dweight · gain · (x − mean)) / count)
        of_dy = weight * gain
        of_x = -of_dy * gain * dweight / count
        constant = -of_dy * dbias / count - of_x * mean
        dx = torch.addcmul(constant.repeat(cells), wide_x, of_x.repeat(cells))
        dx.addcmul_(wide_dy, of_dy.repeat(cells))
        return dx.view(batch, rows, columns, channels).permute(0, 3, 1, 2), dweight, dbias, None
