"""DD-Net70 and SD-Net70 (Zhang et al., 2024), for long, narrow gathers such as OpenFWI's."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from hpcfwi.networks.blocks import (
    Gathers,
    Intake,
    Size,
    block,
    double,
    normalised_head,
    pool,
    resize,
    up,
)

_NARROWEST = 8  # fewer channels would lose the shots, and are no faster


class SDNet70(nn.Module):
    """Three strided stages shorten time to the model's depth, and a U-Net follows."""

    outputs: tuple[int, ...] = (1,)  # the channels of each decoder

    def __init__(
        self, width: int = 64, gathers: Gathers = (5, 1000, 70), model: Size = (70, 70)
    ) -> None:
        super().__init__()
        self.intake = Intake(gathers, (8 * model[0], model[1]))
        narrow = [max(_NARROWEST, width // part) for part in (8, 4, 2)]
        self.reducer = nn.Sequential()
        for before, after in pairwise([gathers[0], *narrow]):
            self.reducer += block(before, after, (3, 1), stride=(2, 1)) + block(after, after)
        widths = [narrow[-1], width, 2 * width, 4 * width, 8 * width]
        self.encoders = nn.ModuleList(double(*pair) for pair in pairwise(widths))
        self.decoders = nn.ModuleList(_Decoder(width, narrow[-1], n, model) for n in self.outputs)

    def forward(self, gathers: Tensor) -> Tensor | tuple[Tensor, ...]:
        x, levels = self.reducer(self.intake(gathers)), []
        for encoder in self.encoders:
            x = pool(encoder(x))
            levels.append(x)
        velocity, *contours = (decoder(*levels) for decoder in self.decoders)
        return (velocity.tanh(), *contours) if contours else velocity.tanh()


class DDNet70(SDNet70):
    """Gives the velocity, and the two logits of a second decoder that draws its contours."""

    outputs = 1, 2


class _Decoder(nn.Module):
    def __init__(self, width: int, last: int, outputs: int, model: Size) -> None:
        super().__init__()
        pairs = list(pairwise([8 * width, 4 * width, 2 * width, width, last]))
        self.ups = nn.ModuleList(up(*pair) for pair in pairs)
        self.stages = nn.ModuleList(double(*pair) for pair in pairs[:2])
        self.head = normalised_head(last, outputs)
        self.model = model

    def forward(self, half: Tensor, quarter: Tensor, eighth: Tensor, x: Tensor) -> Tensor:
        for enlarge, stage, skip in zip(self.ups, self.stages, (eighth, quarter), strict=False):
            x = stage(torch.cat([skip, resize(enlarge(x), skip.shape[2:])], 1))
        x = resize(self.ups[2](x), half.shape[2:])
        return self.head(self.ups[3](x)[:, :, : self.model[0], : self.model[1]])
