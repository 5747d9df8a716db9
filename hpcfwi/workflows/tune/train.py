"""Training as a trial, scored on the validation split after each epoch."""

from typing import Any

from hpcfwi.distributed.cluster import Cluster
from hpcfwi.distributed.sweep import Point, Tell
from hpcfwi.workflows.train.job import TrainJob
from hpcfwi.workflows.train.workflow import Train
from hpcfwi.workflows.tune.job import TuneJob


class TrainTrial(Train):
    def __init__(self, job: TrainJob, cluster: Cluster, sweep: TuneJob, tell: Tell) -> None:
        super().__init__(job, cluster)
        self.score = f"validation_{self.training.task.criterion}"
        self.has_contours = getattr(self.training.task, "contour_weight", None) is not None
        begins = [0.0, *(end for _, end in job.curriculum.stages())][-2]
        steps, score = self.training.steps, self.score

        def on_validation(row: dict[str, Any]) -> bool:
            progress = row["step"] / steps
            in_last_stage = (progress - begins) / (1 - begins) if progress > begins else 0.0
            return tell(Point(progress, row[score], in_last_stage))

        self.on_validation = on_validation

    def yardstick(self) -> object:
        """The seed draws the noise on which the prior is validated."""
        seed = self.job.seed if self.is_prior else None
        return self.inputs["data"], self.training.validation_records, self.score, seed

    def describe_score(self) -> str:
        what = "loss" if self.is_prior else "MAE (m/s)"
        return f"{what} on {len(self.training.validation_records)} validation samples"
