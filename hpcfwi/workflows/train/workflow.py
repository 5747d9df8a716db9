"""`kind: train`: a velocity network or the diffusion prior, trained from a store."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from hpcfwi import files
from hpcfwi.distributed.cluster import Cluster
from hpcfwi.distributed.compute import Placement
from hpcfwi.errors import InputError, Stopped
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.stores import Store
from hpcfwi.training.cost import run_seconds, worker_bytes
from hpcfwi.training.journal import best_row
from hpcfwi.training.spec import Training
from hpcfwi.training.status import Status
from hpcfwi.training.trained import VelocityNetwork, load_weights
from hpcfwi.workflows.base import Memory, Workflow
from hpcfwi.workflows.record import RunRecord
from hpcfwi.workflows.train.job import PRIOR, TrainJob
from hpcfwi.workflows.train.tasks import problem

_PRIOR_DEFAULTS = {"batch_size": 16, "learning_rate": 2e-3}
_PRIOR_STEPS = 2500
_VELOCITY_STEPS, _FEWEST_EPOCHS, _MOST_EPOCHS = 5000, 10, 100
_FEWEST_FOR_STATISTICS, _ENOUGH_FOR_STATISTICS = 2, 4  # samples that batch norm sees at once
_EXAMPLES = 6


class Train(Workflow[TrainJob]):
    settings = TrainJob
    results = "model.json", "model.safetensors"

    # It is given each epoch's last row of metrics in turn. A true result stops the run.
    on_validation: Callable[[dict[str, Any]], object] | None = None

    def __init__(self, job: TrainJob, cluster: Cluster) -> None:
        store = Store.open(job.data, "dataset")
        train, validation = _splits(store, job.validation_share)
        source = load_weights(job.transfer, "transfer") if job.transfer else None
        job = _with_defaults(job, len(train), source.facts["network"]["name"] if source else PRIOR)
        super().__init__(job, cluster)
        assert job.batch_size
        assert job.learning_rate
        self.is_prior = job.network.name == PRIOR
        task, architecture, self.dry = problem(job, store, train, source)
        if len(train) < job.batch_size:
            raise InputError(
                f"data: leaves {len(train)} samples to train on, fewer than one batch of "
                f"{job.batch_size}. Lower batch_size, or use more samples."
            )
        self.placement = self._place(job.batch_size)
        self.budget = job.epochs or _default_epochs(len(train) // job.batch_size, self.is_prior)
        self.inputs = {"data": store.digest}
        self.inputs |= {"transfer": source.facts["sha256"]} if source else {}
        self.worker_inputs = [job.data]
        if job.transfer:  # a checkpoint's name may lack its ending
            whole = files.exists(job.transfer)
            self.worker_inputs.append(job.transfer if whole else job.transfer.rpartition("/")[0])
        self.training = Training(
            task=task,
            architecture=architecture,
            store=store,
            train_records=train,
            validation_records=validation,
            epochs=self.budget,
            batch_size=job.batch_size,
            learning_rate=job.learning_rate,
            seed=job.seed,
            folder=RunFolder(job.output),
            checkpoint_seconds=job.compute.checkpoint_seconds,
            cache=job.compute.cache,
            recipe=job.recipe,
            curriculum=None if self.is_prior else job.curriculum,
            transfer=job.transfer,
            seen_before=tuple(source.facts.get("seen", ())) if source else (),
            keep_best=job.keep == "best" if job.keep else not self.is_prior,
        )

    def choices(self) -> dict[str, Any]:
        training, stages = self.training, self.job.curriculum.stages()
        choices: dict[str, Any] = {
            "network": f"{self.job.network.name}, {self.dry.parameters:,} parameters",
            "samples": f"{len(training.train_records)} to train, "
            f"{len(training.validation_records)} to validate",
            "epochs": training.epochs,
            "batch_size": training.batch_size,
            "steps": training.steps,
        }
        if stages != [("multi", 1)]:
            ends = (f"{stage} to epoch {end * training.epochs:.4g}" for stage, end in stages)
            choices["curriculum"] = ", ".join(ends)
        if self.placement.device != self._trial_device():
            choices["time_estimate"] = "for CPUs, as this machine has no GPU to try"
        return choices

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

    def run(self, record: RunRecord) -> dict[str, Any]:
        self._follow_training(record)
        rows = record.folder.metrics()
        kept = (self.training.keep_best and best_row(self.training, rows)) or rows[-1]
        scores = {key: kept[key] for key in kept if key == "loss" or key.startswith("validation_")}
        if self.is_prior:
            return {"scores": scores}
        self._write_examples(record.folder)
        cautions = list(record.summary["warnings"])
        if scores["validation_mae"] >= scores["validation_trend_mae"]:
            cautions.append(
                "The network does no better on the validation samples than one fixed depth "
                "profile. Raise epochs, use more samples, or lower learning_rate."
            )
        return {"scores": scores | {"best_epoch": round(kept["epoch"])}, "warnings": cautions}

    def _follow_training(self, record: RunRecord) -> None:
        step, told, stop = 0, 0, False

        def report(status: Status) -> bool:
            nonlocal step, told, stop
            step = status.step
            progress.update(step, status.note)
            for row in status.validations[told:]:
                stop = stop or bool(self.on_validation and self.on_validation(row))
                told += 1
            return stop

        with record.progress(self.training.steps, "steps") as progress:
            self.cluster.train(self.placement, self.training, report)
        if stop and step < self.training.steps:
            raise Stopped("Stopped early. The same job resumes the run.")

    def _write_examples(self, folder: RunFolder) -> None:
        """For the report: evenly spaced validation models, and then their predictions."""
        store, records = self.training.store, self.training.validation_records
        network, gathers = VelocityNetwork.load(folder.url), store.array("gathers")
        chosen = np.unique(np.linspace(records[0], records[-1], _EXAMPLES, dtype=int)).tolist()
        predicted = [network.predict(gathers.read(k)[None])[0] for k in chosen]
        truth = list(map(store.array("velocity").read, chosen))
        folder.write_array("examples", np.array([truth, predicted]))

    def _place(self, batch_size: int) -> Placement:
        """As many workers as leave each piece of a batch the samples that it needs."""
        job, normalises = self.job, self.dry.normalises_batches
        piece = batch_size // job.accumulation
        fewest = _FEWEST_FOR_STATISTICS if normalises else 1
        if piece < fewest:
            raise InputError(
                f"batch_size: {batch_size} in {job.accumulation} piece(s) leaves {piece} at "
                f"once, and {job.network.name} needs {fewest}. Raise batch_size, with at least as "
                "many samples to train on, or lower accumulation."
            )
        placement = self.cluster.place(piece // fewest)
        if job.compute.workers or not normalises or placement.device != "cpu":
            return placement
        # CPU workers each normalise their own samples, so one process with threads learns best.
        alone = self.cluster.place(1)
        return alone if alone.in_process else self.cluster.place(piece // _ENOUGH_FOR_STATISTICS)

    def _trial_device(self) -> str:
        return self.placement.device if torch.cuda.is_available() else "cpu"


def _splits(store: Store, validation_share: float) -> tuple[range, range]:
    train, validation = store.split("train"), store.split("validation")
    if not validation:
        held = math.ceil(validation_share * len(train))
        train, validation = train[: len(train) - held], train[len(train) - held :]
    if not train:
        sizes = (f"{len(store.split(name))} in {name}" for name in ("train", "validation", "test"))
        raise InputError(
            f"data: the training split is empty. {store.url} has {', '.join(sizes)}, and "
            f"{len(validation)} must validate. Use a store with more training samples."
        )
    return train, validation


def _with_defaults(job: TrainJob, samples: int, network: str) -> TrainJob:
    """No default depends on `epochs`, which may be raised later."""
    name, defaults = job.network.name or network, _PRIOR_DEFAULTS
    if name != PRIOR:  # a small store needs small batches to take enough steps
        batch_size = min(samples, 4 if samples < 1000 else 8 if samples < 10_000 else 16)
        defaults = {"batch_size": batch_size, "learning_rate": 4e-3}
    chosen = {key: getattr(job, key) or value for key, value in defaults.items()}
    return job.model_copy(
        update=chosen | {"network": job.network.model_copy(update={"name": name})}
    )


def _default_epochs(steps_an_epoch: int, is_prior: bool) -> int:
    if is_prior:
        return math.ceil(_PRIOR_STEPS / steps_an_epoch)
    return min(max(math.ceil(_VELOCITY_STEPS / steps_an_epoch), _FEWEST_EPOCHS), _MOST_EPOCHS)
