"""DeepLab v3+ (Chen et al., 2018), one of AG-ResUnet's rivals."""

import math

import torch
from torch import Tensor, nn

from hpcfwi.networks.blocks import Gathers, Intake, Size, block, head, resize
from hpcfwi.networks.resnet import Context, ResNet

_DILATIONS = 6, 12, 18


class DeepLabV3Plus(nn.Module):
    """A pyramid of dilated convolutions, and a decoder at a quarter of the model's size."""

    def __init__(
        self, width: int = 64, gathers: Gathers = (6, 1000, 200), model: Size = (200, 200)
    ) -> None:
        super().__init__()
        self.intake, self.model = Intake(gathers, model, fold=True), model
        self.backbone = ResNet(self.intake.channels, width, stride=16)
        deep, inner, detail = 32 * width, 4 * width, math.ceil(0.75 * width)
        self.pyramid = nn.ModuleList(
            [
                block(deep, inner, 1, bias=False),
                *(block(deep, inner, dilation=dilation, bias=False) for dilation in _DILATIONS),
                Context(deep, inner, bins=1),
            ]
        )
        self.merge = block(len(self.pyramid) * inner, inner, 1, bias=False)
        self.detail = block(inner, detail, 1, bias=False)
        self.decoder = block(inner + detail, inner, bias=False) + block(inner, inner, bias=False)
        self.head = head(inner)

    def forward(self, gathers: Tensor) -> Tensor:
        fine, x = self.backbone(self.intake(gathers))
        x = self.merge(torch.cat([level(x) for level in self.pyramid], 1))
        x = self.decoder(torch.cat([self.detail(fine), resize(x, fine.shape[2:])], 1))
        return resize(self.head(x), self.model)
