"""The training loop. It runs alone, or as one rank of a DDP team, and does not import Ray."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from hpcfwi import signals
from hpcfwi.errors import RunError
from hpcfwi.storage.cache import ShardCache
from hpcfwi.storage.checkpoints import Checkpoint, save_checkpoint
from hpcfwi.storage.loader import Batch, Loader
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.stores import Store
from hpcfwi.training.state import TrainingState
from hpcfwi.training.task import Task

Report = Callable[[int, str], object]  # takes the step and a note

_WARM_UP_SHARE = 0.05
_LONGEST_GRADIENT = 1.0
_ROWS_AN_EPOCH = 10
_SECONDS_BETWEEN_REPORTS = 0.5


@dataclass(frozen=True)
class Training:
    """Everything that decides the result, and where it goes."""

    task: Task
    architecture: dict[str, Any]
    store: Store
    train_records: range
    validation_records: range
    epochs: int
    batch_size: int  # over all ranks
    learning_rate: float
    seed: int
    folder: RunFolder
    checkpoint_seconds: float
    cache: ShardCache | None = None

    @property
    def steps_an_epoch(self) -> int:
        return len(self.train_records) // self.batch_size

    @property
    def steps(self) -> int:
        return self.epochs * self.steps_an_epoch

    def rate(self, step: int) -> float:
        """A linear warm-up, then a cosine to zero."""
        warm_up = min(1.0, (step + 1) / (_WARM_UP_SHARE * self.steps))
        return self.learning_rate * warm_up * math.cos(math.pi / 2 * step / self.steps) ** 2

    def facts(self) -> dict[str, Any]:
        return {"network": self.architecture} | self.task.facts()


@dataclass(frozen=True)
class Team:
    """This rank's place among the workers."""

    rank: int
    size: int
    device: torch.device
    wrap: Callable[[torch.nn.Module], torch.nn.Module]
    report: Report  # called on rank 0; a true result asks for a stop

    def add(self, *values: float) -> list[float]:
        """Each value summed over the ranks."""
        sums = torch.tensor(values, dtype=torch.float64, device=self.device)
        if self.size > 1:
            torch.distributed.all_reduce(sums)
        return sums.tolist()


def train_alone(training: Training, device: str, report: Report) -> None:
    def report_and_listen(step: int, note: str) -> bool:
        report(step, note)
        return signals.requested()

    train(training, Team(0, 1, torch.device(device), lambda network: network, report_and_listen))
    signals.check()


def train(training: Training, team: Team) -> None:
    """Continue from the folder's last checkpoint until the end, or until a stop is asked for."""
    state = TrainingState(training.architecture, training.seed, team.device)
    journal = _Journal(training, state, team)
    model = team.wrap(state.network)
    loader = _loader(training, training.train_records, team)
    while state.step < training.steps:
        epoch, first_step = divmod(state.step, loader.steps)
        for batch in loader.shuffled(training.seed, epoch, first_step):
            losses = training.task.scores(model, *examples(training, batch, epoch + 1, team.device))
            # DDP averages over ranks, whose shares of the batch may differ in size.
            share = losses["loss"].sum() / training.batch_size
            (share * team.size).backward()
            norm = torch.nn.utils.clip_grad_norm_(model.parameters(), _LONGEST_GRADIENT)
            loss, stop = team.add(share.item(), journal.stop_is_asked())
            if not math.isfinite(loss + norm.item()):
                raise RunError(
                    f"The loss diverged at step {state.step + 1}. Lower learning_rate, and choose "
                    "another output."
                )
            state.advance(training.rate(state.step))
            validation = _validate(training, state, team) if state.step % loader.steps == 0 else {}
            journal.record(loss, validation, save=bool(stop) or state.step == training.steps)
            if stop:
                return
    journal.finish()


def examples(
    training: Training, batch: Batch, draw: int, device: torch.device
) -> list[torch.Tensor]:
    """A sample's randomness depends on its record and on `draw`, never on the rank that has it."""
    made = [
        training.task.example(
            {name: values[k] for name, values in batch.arrays.items()},
            np.random.default_rng([training.seed, draw, record]),
        )
        for k, record in enumerate(batch.records)
    ]
    columns = (np.stack(column, dtype=np.float32) for column in zip(*made, strict=True))
    return [torch.from_numpy(column).to(device) for column in columns]


def _loader(training: Training, records: range, team: Team) -> Loader:
    arrays = {name: training.store.array(name) for name in training.task.arrays}
    return Loader(arrays, records, training.batch_size, team.rank, team.size, training.cache)


@torch.no_grad()
def _validate(training: Training, state: TrainingState, team: Team) -> dict[str, float]:
    """The mean scores of the averaged weights, on the same noise in every epoch."""
    sums: Counter[str] = Counter()
    for batch in _loader(training, training.validation_records, team).in_order():
        scores = training.task.scores(state.average, *examples(training, batch, 0, team.device))
        sums.update({name: values.sum().item() for name, values in scores.items()})
    ranks = [sums] * team.size
    if team.size > 1:  # a rank may have no samples, and so not know the scores' names
        torch.distributed.all_gather_object(ranks, sums)
    count = len(training.validation_records)
    return {f"validation_{name}": sum(r[name] for r in ranks) / count for name in ranks[0]}


class _Journal:
    """Restores the last checkpoint. On rank 0, it also writes metrics, checkpoints and progress."""

    def __init__(self, training: Training, state: TrainingState, team: Team) -> None:
        self.training, self.state, self.team = training, state, team
        self.checkpoints = training.folder.checkpoints(training.checkpoint_seconds)
        self.losses: list[float] = []
        if last := self.checkpoints.latest():
            state.restore(last)
            self.losses = last.facts["unlogged_losses"]
        self.rows = training.folder.metrics(state.step)
        self.reported = 0.0

    def stop_is_asked(self) -> bool:
        if self.team.rank or time.monotonic() - self.reported < _SECONDS_BETWEEN_REPORTS:
            return False
        self.reported = time.monotonic()
        return self._report()

    def record(self, loss: float, validation: dict[str, float], save: bool) -> None:
        if self.team.rank:
            return
        training, step = self.training, self.state.step
        self.losses.append(loss)
        if validation or len(self.losses) * _ROWS_AN_EPOCH >= training.steps_an_epoch:
            epoch, mean = step / training.steps_an_epoch, sum(self.losses) / len(self.losses)
            self.rows.append({"step": step, "epoch": epoch, "loss": mean} | validation)
            self.losses = []
        if save or self.checkpoints.due():
            training.folder.write_metrics(self.rows)
            facts = training.facts() | {"unlogged_losses": self.losses}
            self.checkpoints.save(step, self.state.checkpoint(facts))

    def finish(self) -> None:
        if self.team.rank == 0:
            result = Checkpoint(self.state.weights(), self.training.facts())
            save_checkpoint(self.training.folder.path("model"), result)
            self._report()

    def _report(self) -> bool:
        note = f"loss {self.rows[-1]['loss']:.4g}" if self.rows else ""
        return bool(self.team.report(self.state.step, note))
