"""The U-Net of the diffusion prior, which predicts the noise in a patch of a velocity model."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

_MULTIPLIERS = 1, 2, 4, 4
_OCTAVES = 6


class Denoiser(nn.Module):
    """Takes `(batch, 1, z, x)` patches, with sides divisible by 8, and `(batch,)` noise levels.

    No layer normalises over the patch, so a cell's result does not depend on which tile holds it.
    """

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        widths = [width * multiplier for multiplier in _MULTIPLIERS]
        pairs = list(pairwise(widths))
        code = 4 * width
        self.embed = nn.Sequential(
            nn.Linear(2 * _OCTAVES, code), nn.SiLU(), nn.Linear(code, code), nn.SiLU()
        )
        self.enter = nn.Conv2d(2, width, 3, padding=1, padding_mode="replicate")
        self.encoders = nn.ModuleList(_Block(channels, code) for channels in widths[:-1])
        self.downs = nn.ModuleList(nn.Conv2d(fine, coarse, 2, stride=2) for fine, coarse in pairs)
        self.middle = _Block(widths[-1], code)
        self.ups = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for fine, coarse in pairs)
        self.decoders = nn.ModuleList(_Block(channels, code) for channels in widths[:-1])
        self.leave = nn.Conv2d(width, 1, 3, padding=1)

    def forward(self, noisy: Tensor, level: Tensor) -> Tensor:
        angles = level.log()[:, None] * 2.0 ** torch.arange(-2, _OCTAVES - 2, device=level.device)
        code = self.embed(torch.cat([angles.sin(), angles.cos()], dim=1))
        # Faint noise is a hundredth of the input, and a small network is slow to learn such a
        # gain. So it also sees each cell's departure from its neighbours, in units of the noise.
        local = functional.avg_pool2d(noisy, 3, stride=1, padding=1, count_include_pad=False)
        detail = 2 * torch.asinh((noisy - local) / (2 * level[:, None, None, None]))
        x = self.enter(torch.cat([noisy, detail], 1).contiguous(memory_format=torch.channels_last))
        skips = []
        for encoder, down in zip(self.encoders, self.downs, strict=True):
            skips.append(encoder(x, code))
            x = down(skips[-1])
        x = self.middle(x, code)
        for up, decoder in zip(self.ups[::-1], self.decoders[::-1], strict=True):
            x = decoder(functional.interpolate(up(x), scale_factor=2) + skips.pop(), code)
        return self.leave(x)


class _Block(nn.Module):
    """A residual pair of convolutions, scaled and shifted by the noise level."""

    def __init__(self, channels: int, code: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(channels, channels, 3, padding=1)
        self.modulate = nn.Linear(code, 2 * channels)
        self.second = nn.Conv2d(channels, channels, 3, padding=1)

    def forward(self, x: Tensor, code: Tensor) -> Tensor:
        scale, shift = self.modulate(code)[:, :, None, None].chunk(2, dim=1)
        hidden = torch.addcmul(shift, self.first(functional.silu(x)), 1 + scale)
        return x + self.second(functional.silu(hidden))
