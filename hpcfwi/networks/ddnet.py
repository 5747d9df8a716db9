"""DD-Net (Zhang et al., 2024), SD-Net, and FCNVMB (Yang and Ma, 2019), for the SEG salt models."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from hpcfwi.errors import InputError
from hpcfwi.networks.blocks import Gathers, Intake, Size, double, head, pool, up

_SKIPS = "aligned", "padded"


class SDNet(nn.Module):
    """A U-Net over twice as many time samples as the model has rows, cropped to the model.

    `aligned` skips are the features before pooling. `padded` ones, as in the published code, are
    those after pooling, at half the scale, in the middle of a frame of zeros.
    """

    default_skips = "aligned"
    outputs: tuple[int, ...] = (1,)  # the channels of each decoder

    def __init__(
        self,
        width: int = 64,
        gathers: Gathers = (29, 400, 301),
        model: Size = (201, 301),
        skips: str | None = None,
    ) -> None:
        super().__init__()
        if skips not in (None, *_SKIPS):
            raise InputError(f"network: skips is {skips!r:.80}. Choose {' or '.join(_SKIPS)}.")
        self.padded = (skips or self.default_skips) == "padded"
        self.intake = Intake(gathers, (max(2 * model[0] - 2, 2), model[1]), fold=True)
        widths = [width * 2**level for level in range(5)]
        self.encoders = nn.ModuleList(
            double(*pair) for pair in pairwise([self.intake.channels, *widths[:-1]])
        )
        self.centre = double(*widths[-2:])
        self.decoders = nn.ModuleList(_Decoder(widths, n, model) for n in self.outputs)

    def forward(self, gathers: Tensor) -> Tensor | tuple[Tensor, ...]:
        x, skips = self.intake(gathers), []
        for encoder in self.encoders:
            features = encoder(x)
            x = pool(features)
            skips.append(x if self.padded else features)
        x = self.centre(x)
        results = tuple(decoder(x, skips[::-1], self.padded) for decoder in self.decoders)
        return results if len(results) > 1 else results[0]


class DDNet(SDNet):
    """Gives the velocity, and the two logits of a second decoder that draws its contours."""

    outputs = 1, 2


class FCNVMB(SDNet):
    default_skips = "padded"


class _Decoder(nn.Module):
    def __init__(self, widths: list[int], outputs: int, model: Size) -> None:
        super().__init__()
        pairs = list(pairwise(widths[::-1]))
        self.ups = nn.ModuleList(up(*pair) for pair in pairs)
        self.stages = nn.ModuleList(double(*pair) for pair in pairs)
        self.head = head(widths[0], outputs)
        self.model = model

    def forward(self, x: Tensor, skips: list[Tensor], padded: bool) -> Tensor:
        for enlarge, stage, skip in zip(self.ups, self.stages, skips, strict=True):
            x = enlarge(x)
            rows, columns = x.shape[2] - skip.shape[2], x.shape[3] - skip.shape[3]
            top, left = (rows // 2, columns // 2) if padded else (0, 0)
            skip = functional.pad(skip, (left, columns - left, top, rows - top))
            x = stage(torch.cat([skip, x], 1))
        x = self.head(x)
        for axis, cells in enumerate(self.model, start=2):
            x = x.narrow(axis, min(1, x.shape[axis] - cells), cells)
        return x.contiguous()
