"""PSPNet (Zhao et al., 2017), one of AG-ResUnet's rivals."""

import torch
from torch import Tensor, nn

from hpcfwi.networks.blocks import Gathers, Intake, Size, block, head, resize
from hpcfwi.networks.resnet import Context, ResNet

_BINS = 1, 2, 3, 6


class PSPNet(nn.Module):
    """Joins features at an eighth of the model's size with a pyramid of their means."""

    def __init__(
        self, width: int = 64, gathers: Gathers = (6, 1000, 200), model: Size = (200, 200)
    ) -> None:
        super().__init__()
        self.intake, self.model = Intake(gathers, model, fold=True), model
        self.backbone = ResNet(self.intake.channels, width, stride=8)
        self.pyramid = nn.ModuleList(Context(32 * width, 8 * width, bins) for bins in _BINS)
        self.head = block(64 * width, 8 * width, bias=False).append(head(8 * width))

    def forward(self, gathers: Tensor) -> Tensor:
        _, x = self.backbone(self.intake(gathers))
        x = torch.cat([x, *(level(x) for level in self.pyramid)], 1)
        return resize(self.head(x), self.model)
