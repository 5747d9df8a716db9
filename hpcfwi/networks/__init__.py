"""The registry of network architectures. torch is imported only when one is built."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcfwi.errors import InputError
from hpcfwi.settings import nearest

if TYPE_CHECKING:
    from torch import nn

NETWORKS = {
    "denoiser": "denoiser:Denoiser",
}


def network(name: str, **options: Any) -> "nn.Module":
    """A new network with random weights. `options`, such as `width`, go to its constructor."""
    if name not in NETWORKS:
        raise InputError(f"network: {name!r} is unknown. {nearest(name, list(NETWORKS))}")
    module, _, architecture = NETWORKS[name].partition(":")
    return getattr(import_module(f"{__name__}.{module}"), architecture)(**options)
