"""The memory and time of one training step on one rank, from a trial on the CPU."""

import math
import time
from collections.abc import Callable

import numpy as np
import torch

from hpcfwi.storage.loader import Batch, Loader
from hpcfwi.training.loop import Training, examples
from hpcfwi.training.state import TrainingState

_CPU = torch.device("cpu")
_TRIAL_SAMPLES = 8
_COPIES_OF_WEIGHTS = 7  # network, average, gradients, two moments, DDP's buckets, a checkpoint


def step_bytes(training: Training, ranks: int) -> int:
    state, loss = _trial(training, samples=1)
    saved: dict[int, int] = {}

    def note(tensor: torch.Tensor) -> torch.Tensor:
        saved[tensor.data_ptr()] = tensor.nbytes
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        loss()
    weights = {p.data_ptr(): p.nbytes for p in state.network.parameters()}
    activations = sum(size for address, size in saved.items() if address not in weights)
    lanes = math.ceil(training.batch_size / ranks)
    arrays = {name: training.store.array(name) for name in training.task.arrays}
    shards = Loader(arrays, training.train_records, training.batch_size, 0, ranks).peak_bytes
    return _COPIES_OF_WEIGHTS * sum(weights.values()) + 2 * lanes * activations + shards


def step_seconds(training: Training, ranks: int, threads: int | None) -> float:
    lanes = math.ceil(training.batch_size / ranks)
    samples = min(lanes, _TRIAL_SAMPLES)
    _, loss = _trial(training, samples)
    before = torch.get_num_threads()
    torch.set_num_threads(threads or before)
    seconds = []
    for _ in range(2):  # the first call also chooses the convolutions' algorithms
        start = time.perf_counter()
        loss().backward()
        seconds.append(time.perf_counter() - start)
    torch.set_num_threads(before)
    return min(seconds) * lanes / samples


def _trial(training: Training, samples: int) -> tuple[TrainingState, Callable[[], torch.Tensor]]:
    state = TrainingState(training.architecture, training.seed, _CPU)
    shapes = {name: training.store.array(name).shape[1:] for name in training.task.arrays}
    batch = Batch(np.arange(samples), {n: np.ones((samples, *s)) for n, s in shapes.items()})
    tensors = examples(training, batch, 0, _CPU)
    return state, lambda: training.task.scores(state.network, *tensors)["loss"].mean()
