"""What all job kinds share."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from hpcfwi.base.settings import Index, Location, Settings
from hpcfwi.distributed.cluster import Cluster
from hpcfwi.distributed.compute import Compute, Placement
from hpcfwi.distributed.footprint import Memory
from hpcfwi.distributed.sweep import ScoreCallback
from hpcfwi.workflows.record import RunRecord


class Job(Settings):
    """The keys of every job."""

    free_keys: ClassVar[tuple[str, ...]] = ()  # these may change when a run is resumed

    kind: str
    """The kind of job, which decides what other keys it has."""
    output: Location
    """The run folder, as a path or an fsspec URL. Running the same job again resumes it."""
    seed: Index = 0
    """The seed of all the job's random choices."""
    compute: Compute = Compute()
    """Where and how the job runs."""

    def given_keys(self) -> dict[str, Any]:
        """Return the keys that were given, without defaults, as a job file holds them."""
        keys = self.model_dump(mode="json", exclude_unset=True)
        return {"kind": self.kind, "output": self.output} | keys

    def lends_credentials(self) -> bool:
        """Return whether the user's keys go to a cluster, which needs a job that names S3."""
        return self.compute.lend_credentials and "s3://" in repr(self)


class TrialRequest(NamedTuple):
    """What a sweep asks of a job that it runs as one of its trials.

    Attributes:
        on_score: Called with each score on the way. If it returns true, the job saves its work
            and raises `Stopped`.
        score_at: The shares of the run, from 0 to 1, at which the sweep compares its trials.
        against_truth: Whether to score against the true model, and not on held-out data.
        searched: The job keys that differ between the trials.
    """

    on_score: ScoreCallback
    score_at: tuple[float, ...] = ()
    against_truth: bool = False
    searched: tuple[str, ...] = ()


class TrialScore(NamedTuple):
    """How a job scores itself as a trial. Lower is better.

    Attributes:
        key: The score's name in the summary.
        description: What it measures, for people.
        validation_data: Identifies what it is measured on. Trials compare only if it is equal.
    """

    key: str
    description: str
    validation_data: object


J = TypeVar("J", bound=Job)


class Workflow(ABC, Generic[J]):
    """A job that is ready to run. The constructor checks its input and writes nothing.

    Attributes:
        settings: The job's schema.
        results: The names of the files in a finished run's folder.
        repairs: Whether a finished job runs again, to rebuild its store or add to its results.
        placement: The workers that it runs on.
        trial_score: How it is scored, if its constructor was given a `TrialRequest`.
        inputs: The digest of each input, by the job key that names it.
        worker_inputs: The folders that the workers read.
        budget: The amount of work. A run may be continued with a larger one.
    """

    settings: ClassVar[type[Job]]
    results: ClassVar[tuple[str, ...]]
    repairs: bool = False

    placement: Placement
    trial_score: TrialScore

    def __init__(self, job: J, cluster: Cluster) -> None:
        self.job, self.cluster = job, cluster
        self.inputs: dict[str, str] = {}
        self.worker_inputs: list[str] = []
        self.budget = 0

    @classmethod
    def class_for(cls, job: J) -> "type[Workflow[J]]":
        """Return the workflow that runs these settings, which is usually this one."""
        return cls

    def binding_keys(self, earlier: dict[str, Any]) -> tuple[str, ...]:
        """Return how the keys begin that must stay as they were in the run of this summary."""
        return ("",)

    def stored_keys(self) -> dict[str, Any]:
        """Return the content of the folder's `job.yaml`, which must mean what the job does."""
        return self.job.model_dump(mode="json")

    @abstractmethod
    def choices(self) -> dict[str, Any]:
        """Return what was chosen from the data and the machine."""

    @abstractmethod
    def memory(self) -> Memory:
        """Return the memory that the work needs."""

    @abstractmethod
    def disk(self) -> int:
        """Return the bytes that the run will write."""

    @abstractmethod
    def seconds(self) -> float:
        """Return the time that the work will take. It may time a short sample of it."""

    @abstractmethod
    def run(self, record: RunRecord) -> dict[str, Any]:
        """Do what is left of the work, and return additions to the summary."""
