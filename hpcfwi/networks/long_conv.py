"""A convolution along time that goes through FFTs where its kernel is long."""

from typing import Any

import torch
from torch import Tensor, fft, nn
from torch.nn import functional

from hpcfwi.errors import InputError

_SHORTEST = 17  # taps, below which the direct sum is quicker


class LongConv(nn.Conv1d):
    """`Conv1d` with an odd kernel and zero padding that keeps the length."""

    def __init__(self, inputs: int, outputs: int, kernel: int) -> None:
        if isinstance(kernel, bool) or not isinstance(kernel, int) or kernel < 1 or kernel % 2 == 0:
            raise InputError(f"network: kernel is {kernel!r:.80}. Give an odd number of samples.")
        super().__init__(inputs, outputs, kernel, padding=kernel // 2)
        self.by_fft = kernel >= _SHORTEST

    def forward(self, x: Tensor) -> Tensor:
        if not self.by_fft:
            return super().forward(x)
        assert self.bias is not None
        exact = self.weight.dtype  # FFTs lack half precision
        return _OverlapSave.apply(x.to(exact), self.weight) + self.bias[:, None]


class _OverlapSave(torch.autograd.Function):
    """Blocks of `size` samples overlap by the kernel. Each frequency is one matrix product."""

    @staticmethod
    def forward(context: Any, x: Tensor, weight: Tensor) -> Tensor:
        (batch, _, samples), kernel = x.shape, weight.shape[-1]
        size = 1 << min(2 * kernel, samples + kernel - 2).bit_length()
        step = size - kernel + 1
        padded = functional.pad(x, (kernel // 2, kernel // 2 + -samples % step))
        blocks, filters = _spectra(padded.unfold(2, size, step), size), fft.rfft(weight, size)
        filters = filters.permute(2, 0, 1).contiguous()
        context.save_for_backward(blocks, filters)
        context.size, context.kernel = size, kernel
        y = _signals(blocks @ filters.mH, batch, size)
        return y[..., :step].flatten(2)[..., :samples]

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, dy: Tensor) -> tuple[Tensor | None, Tensor]:
        (blocks, filters), size, kernel = context.saved_tensors, context.size, context.kernel
        (batch, _, samples), step = dy.shape, size - kernel + 1
        errors = _spectra(functional.pad(dy, (0, -samples % step)).unflatten(2, (-1, step)), size)
        dweight = fft.irfft((errors.mH @ blocks).permute(1, 2, 0).contiguous(), size)[..., :kernel]
        if not context.needs_input_grad[0]:
            return None, dweight
        parts = _signals(errors @ filters, batch, size)
        if parts.shape[2] == 1:
            dx = parts[:, :, 0]
        else:  # each block's tail falls on the head of the next
            heads = functional.pad(parts[..., :step], (0, 0, 0, 1))
            heads[:, :, 1:, : kernel - 1] += parts[..., step:]
            dx = heads.flatten(2)
        return dx[..., kernel // 2 : kernel // 2 + samples], dweight


def _spectra(blocks: Tensor, size: int) -> Tensor:
    """`(frequency, batch · block, channel)` from `(batch, channel, block, sample)`."""
    return fft.rfft(blocks, size).permute(3, 0, 2, 1).flatten(1, 2).contiguous()


def _signals(spectra: Tensor, batch: int, size: int) -> Tensor:
    """The inverse of `_spectra`."""
    return fft.irfft(spectra.unflatten(1, (batch, -1)).permute(1, 3, 2, 0).contiguous(), size)
