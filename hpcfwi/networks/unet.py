"""AG-ResUnet (Li et al., 2022), and the U-Nets that it becomes without its gates and residuals."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn

from hpcfwi.networks.blocks import Gathers, Intake, Size, double, head, pool, up


class UNet(nn.Module):
    """Five levels, on gathers brought to the model's size."""

    residual = gated = False

    def __init__(
        self, width: int = 64, gathers: Gathers = (6, 1000, 200), model: Size = (200, 200)
    ) -> None:
        super().__init__()
        self.intake = Intake(gathers, model, fold=True)
        widths = [width * 2**level for level in range(5)]
        stage = _Residual if self.residual else double
        self.encoders = nn.ModuleList(
            stage(*pair) for pair in pairwise([self.intake.channels, *widths])
        )
        self.decoders = nn.ModuleList(_Join(channels, self.gated) for channels in widths[-2::-1])
        self.head = head(width)

    def forward(self, gathers: Tensor) -> Tensor:
        x, levels = self.intake(gathers), list[Tensor]()
        for encoder in self.encoders:
            x = encoder(pool(x) if levels else x)
            levels.append(x)
        for decoder, skip in zip(self.decoders, levels[-2::-1], strict=True):
            x = decoder(x, skip)
        return self.head(x)


class ResUNet(UNet):
    residual = True


class AGResUNet(ResUNet):
    gated = True


class AttentionGate(nn.Module):
    """Weighs each cell of the skip x by σ(ψ(ReLU(Wx·x + Wg·g))), with g from the decoder."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        hidden = math.ceil(channels / 2)
        self.skip = nn.Conv2d(channels, hidden, 1)
        self.signal = nn.Conv2d(channels, hidden, 1)
        self.weigh = nn.Conv2d(hidden, 1, 1)

    def forward(self, skip: Tensor, signal: Tensor) -> Tensor:
        return skip * self.weigh((self.skip(skip) + self.signal(signal)).relu_()).sigmoid()


class _Residual(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.body = double(inputs, outputs)[:-1]  # the last ReLU follows the sum
        self.shortcut = nn.Conv2d(inputs, outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.body(x).add_(self.shortcut(x)).relu_()


class _Join(nn.Module):
    def __init__(self, channels: int, gated: bool) -> None:
        super().__init__()
        self.up = up(2 * channels, channels)
        self.gate = AttentionGate(channels) if gated else None
        self.stage = double(2 * channels, channels)

    def forward(self, x: Tensor, skip: Tensor) -> Tensor:
        x = self.up(x)[:, :, : skip.shape[2], : skip.shape[3]]  # pooling rounded an odd side up
        return self.stage(torch.cat([self.gate(skip, x) if self.gate else skip, x], 1))
