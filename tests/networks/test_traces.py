import pytest
import torch
from torch.nn import functional

import hpcfwi
from hpcfwi.networks import TRACE_NETWORKS
from hpcfwi.networks.long_conv import LongConv


def count(module):
    return sum(parameter.numel() for parameter in module.parameters())


@pytest.mark.parametrize(
    ("samples", "kernel"), [(700, 299), (300, 99), (20, 49), (1, 17), (64, 65), (80, 49), (81, 49)]
)
def test_the_fft_gives_the_values_and_gradients_of_the_direct_sum(samples, kernel):
    torch.manual_seed(0)
    layer = LongConv(3, 4, kernel).double()
    x = torch.randn(2, 3, samples, dtype=torch.double, requires_grad=True)
    assert layer.by_fft
    results = (layer(x), functional.conv1d(x, layer.weight, layer.bias, padding="same"))
    ours, direct = (
        (y, *torch.autograd.grad(y.sin().sum(), [x, layer.weight, layer.bias])) for y in results
    )
    torch.testing.assert_close(ours, direct)


def test_the_sizes_follow_from_the_papers_layers():
    assert count(hpcfwi.network("fcrn")) == 237_073
    assert count(hpcfwi.network("transcnn").combination) == 309_440
    with torch.device("meta"):
        by_time = hpcfwi.network("transcnn", samples=2800)
    assert by_time.encoder.convolution[0].weight.shape == (2800, 2800, 3)


@pytest.mark.parametrize("name", TRACE_NETWORKS)
def test_only_the_hybrids_see_the_far_end_of_a_trace(name):
    torch.manual_seed(0)
    module = hpcfwi.network(name, width=8, kernel=3).double().eval()
    traces = torch.randn(1, 1, 41, dtype=torch.double, requires_grad=True)
    output = module(traces)
    output[..., :2].sum().backward()
    assert output.shape == traces.shape
    assert bool(traces.grad[..., 20:].any()) == (name != "fcrn")


@pytest.mark.parametrize("options", [{}, {"stride": 4}, {"samples": 41}])
def test_the_interval_head_reads_the_samples_of_each_pair(options):
    torch.manual_seed(0)
    module = hpcfwi.network("transcnn", width=8, kernel=19, **options).eval()
    traces, pairs = torch.randn(2, 1, 41), torch.tensor([[[0.0, 40], [3, 7], [0, 40]]] * 2)
    impedance, intervals, _ = module(traces, pairs)
    torch.testing.assert_close(impedance, module(traces))
    torch.testing.assert_close(intervals[:, 0], intervals[:, 2])
    assert (intervals[:, 0] != intervals[:, 1]).all()


@pytest.mark.parametrize("options", [{"kernel": 30}, {"stride": 0}, {"samples": 9, "stride": 2}])
def test_bad_options_are_refused(options):
    with pytest.raises(hpcfwi.InputError, match=next(iter(options))):
        hpcfwi.network("transcnn", **options)
