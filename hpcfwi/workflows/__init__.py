"""The kinds of job. Each has a schema, and a workflow that wires the package's parts together."""

from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module, resources
from typing import TYPE_CHECKING, Any, TypeAlias

from hpcfwi.base import files
from hpcfwi.base.settings import nearest
from hpcfwi.errors import InputError
from hpcfwi.formats.text.job_files import override, read_job
from hpcfwi.workflows import impedance

if TYPE_CHECKING:
    from hpcfwi.workflows.base import Job, Workflow

KINDS = {
    "simulate": "simulate:Simulate",
    "dataset": "dataset.workflow:Dataset",
    "train": "train.workflow:Train",
    "tune": "tune.workflow:Tune",
    "evaluate": "evaluate.workflow:Evaluate",
    "predict": "predict.workflow:Predict",
    "invert": "invert.workflow:Invert",
}
TEMPLATES = *KINDS, "train-impedance", "predict-impedance"

JobLike: TypeAlias = files.PathLike | Mapping[str, Any]


def run(job: JobLike, overrides: Iterable[str] = ()) -> dict[str, Any]:
    """Run a job, or resume it, and return its summary.

    Args:
        job: A job file, or its keys as a dict.
        overrides: Changes of the form `key.sub=value`.

    Raises:
        InputError: The job or its input is bad.
        RunError: The job could not be finished.
        Stopped: A signal arrived. The work is saved.
    """
    from hpcfwi.workflows.runner import run_job

    return run_job(*load(job, overrides))


def plan(job: JobLike, overrides: Iterable[str] = ()) -> dict[str, Any]:
    """Check a job as `run` would, and estimate its cost. Nothing is written.

    Returns:
        A dict with `kind`, the output's `status`, `choices`, `warnings`, `memory_bytes`,
        `disk_bytes` and `seconds`.
    """
    from hpcfwi.workflows.runner import plan_job

    return plan_job(*load(job, overrides))


def template(kind: str) -> str:
    """Return the text of an annotated job file of this kind."""
    name = _known(kind, known=TEMPLATES)
    return (resources.files(__name__) / "templates" / f"{name}.yaml").read_text("utf-8")


def load(
    job: JobLike, overrides: Iterable[str] = (), origin: str = ""
) -> tuple[type["Workflow[Any]"], "Job"]:
    """Return the job's workflow class and validated settings. `origin` names a dict in errors."""
    values = read_keys(job, overrides)
    origin = origin if isinstance(job, Mapping) else str(job)
    workflow = _workflow_class(values, origin)
    settings = workflow.settings.parse(values, origin)
    return workflow.class_for(settings), settings


def read_keys(job: JobLike, overrides: Iterable[str] = ()) -> dict[str, Any]:
    """Return a job's keys with the overrides applied, before any validation."""
    values = dict(job) if isinstance(job, Mapping) else read_job(job)
    for assignment in overrides:
        groups = assignment.partition("=")[0].split(".")[:-1]
        values = override(expand(values, groups, values), [assignment])
    return values


def expand(
    values: Mapping[str, Any], path: Sequence[str], job: Mapping[str, Any]
) -> dict[str, Any]:
    """Apply `Settings.expand` to `values` by the schema of `job`, if its kind is known."""
    if not path or str(job.get("kind")) not in KINDS:
        return dict(values)
    return _workflow_class(job).settings.expand(values, path)


def _workflow_class(job: Mapping[str, Any], origin: str = "") -> type["Workflow[Any]"]:
    home = KINDS[_known(job.get("kind"), origin)]
    module, _, name = (impedance.home_of(job) or home).partition(":")
    return getattr(import_module(f"{__name__}.{module}"), name)


def _known(kind: Any, origin: str = "", known: tuple[str, ...] = tuple(KINDS)) -> str:
    if not isinstance(kind, str) or kind not in known:
        problem = f"kind {kind!r} is unknown. {nearest(kind, list(known))}"
        if kind is None:
            problem = f"kind is missing. Add it, and choose from: {', '.join(known)}."
        raise InputError(f"{origin}{': ' * bool(origin)}{problem}")
    return kind
