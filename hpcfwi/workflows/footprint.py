"""The memory and time that processes and Ray take before any work is done.

The figures are proportional set sizes, measured by `benchmarks/plan.py` on Linux with CPU torch.
"""

from typing import Any

from hpcfwi.errors import InputError
from hpcfwi.progress import size
from hpcfwi.workflows.base import Workflow

_MB = 1_000_000
_DRIVER, _WORKER, _TORCH, _RAY = 250 * _MB, 200 * _MB, 200 * _MB, 450 * _MB
_START_SECONDS, _RAY_SECONDS, _TORCH_WORKER_SECONDS = 4, 8, 8


def peak_memory(workflow: Workflow[Any]) -> int:
    """The bytes of all the run's processes together."""
    need, placement = workflow.memory(), workflow.placement
    if placement.in_process:
        torch = need.torch_in_driver or need.torch_in_worker
        return _DRIVER + _TORCH * torch + need.driver + need.worker
    worker = _WORKER + _TORCH * need.torch_in_worker + need.worker
    return _RAY + _DRIVER + _TORCH * need.torch_in_driver + need.driver + placement.workers * worker


def total_seconds(workflow: Workflow[Any]) -> float:
    ray = _RAY_SECONDS + _TORCH_WORKER_SECONDS * workflow.memory().torch_in_worker
    return _START_SECONDS + ray * (not workflow.placement.in_process) + workflow.seconds()


def check_memory(workflow: Workflow[Any]) -> None:
    placement, need = workflow.placement, peak_memory(workflow)
    have = placement.workers * placement.memory_per_worker
    if need > have and placement.device == "cpu":
        raise InputError(
            f"The job needs about {size(need)} of memory on {placement.workers} worker(s), and "
            f"has {size(have)}. {workflow.memory().remedy}."
        )
