"""The dilated ResNet-50 (He et al., 2016) on which PSPNet and DeepLab v3+ stand."""

from torch import Tensor, nn

from hpcfwi.networks.blocks import block, convolution, resize
from hpcfwi.networks.norm import Norm

_DEPTHS = 3, 4, 6, 3


class ResNet(nn.Module):
    """Gives `4 * width` channels at a quarter of the size, and `32 * width` at 1 / `stride`."""

    def __init__(self, inputs: int, width: int, stride: int) -> None:
        super().__init__()
        self.stem = block(inputs, width, 7, stride=2, bias=False).append(nn.MaxPool2d(3, 2, 1))
        self.stages = nn.ModuleList()
        channels = width
        for level, depth in enumerate(_DEPTHS):
            inner, dilation = width * 2**level, max(1, 4 * 2**level // stride)
            first = _Bottleneck(channels, inner, 2 if level and dilation == 1 else 1, dilation)
            channels = 4 * inner
            rest = (_Bottleneck(channels, inner, 1, dilation) for _ in range(depth - 1))
            self.stages.append(nn.Sequential(first, *rest))

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        x = fine = self.stages[0](self.stem(x))
        for stage in self.stages[1:]:
            x = stage(x)
        return fine, x


class Context(nn.Module):
    """The features' means over `bins` × `bins` regions, mixed and spread back over the image."""

    def __init__(self, inputs: int, outputs: int, bins: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.AdaptiveAvgPool2d(bins), *block(inputs, outputs, 1, bias=False)
        )

    def forward(self, x: Tensor) -> Tensor:
        return resize(self.layers(x), x.shape[2:])


class _Bottleneck(nn.Module):
    def __init__(self, inputs: int, inner: int, stride: int, dilation: int) -> None:
        super().__init__()
        outputs = 4 * inner
        last = Norm(outputs)
        nn.init.constant_(last.weight, 0.1)  # 16 blocks train from scratch as if they were few
        self.body = nn.Sequential(
            *block(inputs, inner, 1, bias=False),
            *block(inner, inner, stride=stride, dilation=dilation, bias=False),
            convolution(inner, outputs, 1, bias=False),
            last,
        )
        self.shortcut: nn.Module = nn.Identity()
        if inputs != outputs:
            self.shortcut = block(inputs, outputs, 1, bias=False)[:-1]
        self.stride = stride

    def forward(self, x: Tensor) -> Tensor:
        # torch 2.13's strided 1 × 1 convolution corrupts the heap on few channels, laid out last.
        skip = self.shortcut(x[:, :, :: self.stride, :: self.stride])
        return self.body(x).add_(skip).relu_()
