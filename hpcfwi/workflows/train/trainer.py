"""What the workflows that train a network share: its workers, its costs and its progress."""

from collections.abc import Callable, Sequence
from typing import Any

import torch

from hpcfwi.distributed.compute import Placement
from hpcfwi.errors import InputError, Stopped
from hpcfwi.training.cost import DryRun, run_seconds, worker_bytes
from hpcfwi.training.spec import Training
from hpcfwi.training.status import Status
from hpcfwi.workflows.base import J, Memory, Workflow
from hpcfwi.workflows.record import RunRecord

_FEWEST_FOR_STATISTICS, _ENOUGH_FOR_STATISTICS = 2, 4  # samples that batch norm sees at once


class Trainer(Workflow[J]):
    training: Training
    dry: DryRun

    # It is given each validation's row of metrics in turn. A true result stops the run.
    on_validation: Callable[[dict[str, Any]], object] | None = None

    def memory(self) -> Memory:
        worker = worker_bytes(self.training, self.dry, self.placement.workers)
        remedy = "Raise accumulation, or lower batch_size or network.width"
        return Memory(0, worker, True, True, remedy, ray_train=True)

    def disk(self) -> int:
        """The result and the best weights, and two checkpoints of five copies."""
        return 4 * self.dry.parameters * (2 + 2 * 5)

    def seconds(self) -> float:
        workers, threads = self.placement.workers, None if self.placement.in_process else 1
        return run_seconds(self.training, self.dry, workers, threads, self._trial_device())

    def _follow_training(
        self,
        record: RunRecord,
        earlier: Sequence[Training] = (),
        check: Callable[[], None] | None = None,
    ) -> None:
        """Run what is left of the `earlier` trainings, and then the workflow's own.

        `check` is called at each report, and may raise.
        """
        before, step, told, stop = 0, 0, 0, False

        def report(status: Status) -> bool:
            nonlocal step, told, stop
            if check:
                check()
            step = status.step
            progress.update(before + step, status.note)
            for row in status.validations[told:] if training is self.training else ():
                stop = stop or bool(self.on_validation and self.on_validation(row))
                told += 1
            return stop

        trainings = *earlier, self.training
        with record.progress(sum(each.steps for each in trainings), "steps") as progress:
            for training in trainings:
                self.cluster.train(self.placement, training, report)
                before += training.steps
        if stop and step < self.training.steps:
            raise Stopped("Stopped early. The same job resumes the run.")

    def _place(self, name: str | None, batch_size: int, accumulation: int) -> Placement:
        """As many workers as leave each piece of a batch the samples that it needs."""
        normalises, piece = self.dry.normalises_batches, batch_size // accumulation
        fewest = _FEWEST_FOR_STATISTICS if normalises else 1
        if piece < fewest:
            raise InputError(
                f"batch_size: {batch_size} in {accumulation} piece(s) leaves {piece} at "
                f"once, and {name} needs {fewest}. Raise batch_size, with at least as "
                "many samples to train on, or lower accumulation."
            )
        placement = self.cluster.place(piece // fewest)
        if self.job.compute.workers or not normalises or placement.device != "cpu":
            return placement
        # CPU workers each normalise their own samples, so one process with threads learns best.
        alone = self.cluster.place(1)
        return alone if alone.in_process else self.cluster.place(piece // _ENOUGH_FOR_STATISTICS)

    def _trial_device(self) -> str:
        return self.placement.device if torch.cuda.is_available() else "cpu"
