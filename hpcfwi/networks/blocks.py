"""The layers that the velocity networks share."""

import math
from typing import Any, TypeAlias

import torch
from torch import Tensor, nn
from torch.nn import functional

from hpcfwi.errors import InputError
from hpcfwi.networks.norm import Norm

Gathers: TypeAlias = tuple[int, int, int]  # shots, time, receivers
Size: TypeAlias = tuple[int, int]

_MOST_FOLDS = 5


def convolution(
    inputs: int, outputs: int, kernel: int | Size = 3, dilation: int = 1, **more: Any
) -> nn.Conv2d:
    """Padded so that only its stride changes the size."""
    rows, columns = (kernel, kernel) if isinstance(kernel, int) else kernel
    padding = rows // 2 * dilation, columns // 2 * dilation
    return nn.Conv2d(inputs, outputs, kernel, padding=padding, dilation=dilation, **more)


def block(inputs: int, outputs: int, kernel: int | Size = 3, **more: Any) -> nn.Sequential:
    """Convolution, batch norm and ReLU."""
    layer = convolution(inputs, outputs, kernel, **more)
    return nn.Sequential(layer, Norm(outputs), nn.ReLU(inplace=True))


def double(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(*block(inputs, outputs), *block(outputs, outputs))


def up(inputs: int, outputs: int) -> nn.ConvTranspose2d:
    return nn.ConvTranspose2d(inputs, outputs, 2, stride=2)


def pool(x: Tensor) -> Tensor:
    return functional.max_pool2d(x, 2, ceil_mode=True)


def head(inputs: int, outputs: int = 1) -> nn.Conv2d:
    """A last layer that starts near zero, so that the first steps need not undo its noise."""
    layer = nn.Conv2d(inputs, outputs, 1)
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter.mul_(0.1)
    return layer


def normalised_head(inputs: int, outputs: int = 1) -> nn.Sequential:
    """The batch norm's gain is the spread of the output, so it starts near that of the labels."""
    norm = Norm(outputs)
    nn.init.constant_(norm.weight, 0.25)
    return nn.Sequential(convolution(inputs, outputs), norm)


def resize(x: Tensor, size: tuple[int, ...]) -> Tensor:
    """Bilinear, after averaging neighbours where that alone would skip samples."""
    # torch 2.13's own antialiasing gives wrong values for an image of one column.
    factors = [max(1, old // new) for old, new in zip(x.shape[2:], size, strict=True)]
    if max(factors) > 1:
        x = functional.avg_pool2d(x, factors, ceil_mode=True)
    return x if x.shape[2:] == size else functional.interpolate(x, size, mode="bilinear")


def check_gathers(gathers: Tensor, shape: Gathers) -> None:
    if gathers.shape[1:] != shape:
        raise InputError(
            f"gathers: their shape is {tuple(gathers.shape)}, but the network takes (batch, "
            f"{', '.join(map(str, shape))}) as (batch, shot, time, receiver). "
            "Reorder them, or build it with gathers=(shots, time, receivers)."
        )


class Intake(nn.Module):
    """Checks the shape of the gathers, and resamples them to `size`.

    With `fold`, up to five time samples to a row become channels, where resampling would blur them.
    """

    def __init__(self, gathers: Gathers, size: Size, fold: bool = False) -> None:
        super().__init__()
        self.gathers, self.size = gathers, size
        self.folds = min(_MOST_FOLDS, math.ceil(gathers[1] / size[0])) if fold else 1
        self.channels = gathers[0] * self.folds
        # `to(memory_format=...)` lays this out like the weights, so the gathers are copied once.
        self.layout: Tensor
        self.register_buffer("layout", torch.zeros(1, 2, 2, 2), persistent=False)

    def forward(self, gathers: Tensor) -> Tensor:
        check_gathers(gathers, self.gathers)
        rows, columns = self.size
        x = resize(gathers, (rows * self.folds, columns)).unflatten(2, (rows, self.folds))
        if self.layout.is_contiguous():
            return x.transpose(2, 3).flatten(1, 2)
        return x.permute(0, 2, 4, 1, 3).contiguous().flatten(3).permute(0, 3, 1, 2)
