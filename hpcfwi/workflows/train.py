"""`kind: train`: a network trained from a store."""

import math
from typing import Annotated, Any

from pydantic import Field

from hpcfwi.distributed.cluster import Cluster
from hpcfwi.errors import InputError
from hpcfwi.networks import network
from hpcfwi.settings import Count, Location, Positive, Settings
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.stores import Store
from hpcfwi.training.cost import step_bytes, step_seconds
from hpcfwi.training.loop import Training
from hpcfwi.training.noise_prediction import PATCH, NoisePrediction
from hpcfwi.workflows.base import Job, Memory, Workflow
from hpcfwi.workflows.record import RunRecord

_DEFAULT_STEPS = 2500
_NARROWEST_RANGE = 100  # m/s


class Network(Settings):
    name: str = "denoiser"
    width: Annotated[Count, Field(le=512)] | None = None


class TrainJob(Job):
    data: Location
    network: Network = Network()
    epochs: Count | None = None
    batch_size: Count = 16
    learning_rate: Positive = 2e-3
    validation_share: Annotated[Positive, Field(lt=1)] = 0.05


class Train(Workflow[TrainJob]):
    settings = TrainJob
    results = "model.json", "model.safetensors"

    def __init__(self, job: TrainJob, cluster: Cluster) -> None:
        super().__init__(job, cluster)
        store = Store.open(job.data, "dataset")
        models = store.array("velocity")
        if min(models.shape[1:]) < PATCH:
            raise InputError(
                f"data: its models are {models.shape[1]} × {models.shape[2]}, and the prior learns "
                f"from patches of {PATCH} × {PATCH}. Use larger models."
            )
        train, validation = store.split("train"), store.split("validation")
        if not validation:
            held = math.ceil(job.validation_share * len(train))
            train, validation = train[:-held], train[-held:]
        if len(train) < job.batch_size:
            raise InputError(
                f"data: leaves {len(train)} models to train on, fewer than one batch of "
                f"{job.batch_size}. Lower batch_size, or use more models."
            )
        architecture = job.network.model_dump(exclude_none=True)
        self.parameters = sum(p.numel() for p in network(**architecture).parameters())
        self.placement = cluster.place(useful=job.batch_size)
        self.budget = job.epochs or math.ceil(_DEFAULT_STEPS / (len(train) // job.batch_size))
        self.inputs, self.worker_inputs = {"data": store.digest}, [job.data]
        facts = store.statistics("velocity", "train")
        self.training = Training(
            task=NoisePrediction(facts["min"], max(facts["max"], facts["min"] + _NARROWEST_RANGE)),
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
        )

    def choices(self) -> dict[str, Any]:
        training = self.training
        return {
            "network": f"{self.job.network.name}, {self.parameters:,} parameters",
            "samples": f"{len(training.train_records)} to train, "
            f"{len(training.validation_records)} to validate",
            "epochs": training.epochs,
            "steps": training.steps,
        }

    def memory(self) -> Memory:
        worker = step_bytes(self.training, self.placement.workers)
        return Memory(0, worker, True, True, "Lower batch_size or network.width")

    def disk(self) -> int:
        return 4 * self.parameters * (1 + 2 * 4)  # the result, and two checkpoints of four copies

    def seconds(self) -> float:
        threads = None if self.placement.in_process else 1
        return self.training.steps * step_seconds(self.training, self.placement.workers, threads)

    def run(self, record: RunRecord) -> dict[str, Any]:
        with record.progress(self.training.steps, "steps") as progress:
            self.cluster.train(self.placement, self.training, progress.update)
        last = record.folder.metrics()[-1]
        return {"scores": {key: last[key] for key in last if key not in ("step", "epoch")}}
