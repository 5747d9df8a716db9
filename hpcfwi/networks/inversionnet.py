"""InversionNet (Wu and Lin, 2019), in the form of the OpenFWI benchmark."""

import math
from itertools import pairwise

from torch import Tensor, nn

from hpcfwi.networks.blocks import Gathers, Intake, Size, convolution, normalised_head, resize
from hpcfwi.networks.norm import Norm

# The two layers at the bottleneck have weights for every cell, so their sides are capped.
_LONGEST = 2048, 256  # of the gathers
_LARGEST_SEED = 10


class InversionNet(nn.Module):
    """Encodes the gathers as one vector, and decodes the model from that, without skips."""

    def __init__(
        self, width: int = 64, gathers: Gathers = (5, 1000, 70), model: Size = (70, 70)
    ) -> None:
        super().__init__()
        time, receivers = map(min, gathers[1:], _LONGEST)
        self.intake, self.model = Intake(gathers, (time, receivers)), model
        half, code = math.ceil(width / 2), 8 * width
        self.encoder = _block(convolution(gathers[0], half, (7, 1), stride=(2, 1)))
        widths = [half, *(width * factor for factor in (1, 1, 2, 2, 4, 4))]
        for level, (before, after) in enumerate(pairwise(widths)):
            kernel, stride = ((3, 1), (2, 1)) if level < 3 else ((3, 3), (2, 2))
            self.encoder += _block(convolution(before, after, kernel, stride=stride))
            self.encoder += _block(convolution(after, after, kernel))
        left = math.ceil(time / 128), math.ceil(receivers / 8)
        self.encoder += _block(nn.Conv2d(widths[-1], code, left))
        rows, columns = (min(math.ceil(cells / 16), _LARGEST_SEED) for cells in model)
        self.decoder = _block(nn.ConvTranspose2d(code, code, (rows, columns)))
        self.decoder += _block(convolution(code, code))
        for before, after in pairwise([code, 4 * width, 2 * width, width, half]):
            self.decoder += _block(nn.ConvTranspose2d(before, after, 4, stride=2, padding=1))
            self.decoder += _block(convolution(after, after))
        self.head = normalised_head(half)

    def forward(self, gathers: Tensor) -> Tensor:
        x = self.decoder(self.encoder(self.intake(gathers)))
        for axis, cells in enumerate(self.model, start=2):
            if x.shape[axis] > cells:
                x = x.narrow(axis, (x.shape[axis] - cells) // 2, cells)
        return self.head(resize(x, self.model)).tanh()


def _block(layer: nn.Conv2d | nn.ConvTranspose2d) -> nn.Sequential:
    return nn.Sequential(layer, Norm(layer.out_channels), nn.LeakyReLU(0.2, inplace=True))
