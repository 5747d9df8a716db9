"""The steps of every run: check the job, claim the folder, work, summarise and report."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from hpcfwi.base import allocation, signals, telemetry
from hpcfwi.base.accuracy_warnings import recorded_warnings
from hpcfwi.distributed import footprint
from hpcfwi.distributed.cluster import Cluster
from hpcfwi.distributed.exporter import exported
from hpcfwi.distributed.threads import warn_of_unused_threads
from hpcfwi.errors import Stopped
from hpcfwi.storage.runs import RunFolder
from hpcfwi.workflows.base import Job, Workflow
from hpcfwi.workflows.defaults import as_begun, defaults_version
from hpcfwi.workflows.identity import earlier_summary
from hpcfwi.workflows.record import RunRecord

WorkflowFactory = Callable[[Any, Cluster], Workflow[Any]]


def run_job(kind: WorkflowFactory, job: Job, cluster: Cluster | None = None) -> dict[str, Any]:
    """Run or resume a job, and return its summary.

    Args:
        kind: The job's workflow class, or a function that builds the workflow.
        job: Its validated settings.
        cluster: The workers to use. By default, those that `job.compute` asks for.
    """
    folder = RunFolder(job.output)
    telemetry.reset()
    with signals.watched(), cluster or Cluster(job.compute) as cluster:
        workflow, accuracy_warnings = _prepare(kind, job, cluster)
        earlier = earlier_summary(folder, workflow) or {}
        if _is_finished(folder, workflow, earlier):
            return earlier | {"output": job.output}
        with (
            folder.locked(),
            exported(job.output, job.kind, job.compute.prometheus_dir, cluster.start),
        ):
            earlier = earlier_summary(folder, workflow) or {}  # the last holder may have done more
            cluster.check_shared(job.output, *workflow.worker_inputs)
            if job.lends_credentials():
                cluster.lend_credentials()
            summary: dict[str, Any] = {"kind": job.kind, "output": job.output}
            summary |= {"inputs": workflow.inputs, "budget": workflow.budget}
            summary |= {"defaults": defaults_version(earlier)}
            summary |= {"choices": _choices(workflow), "warnings": accuracy_warnings}
            record = RunRecord(folder, summary, earlier.get("seconds", 0))
            record.update(status="running", progress=earlier.get("progress"))
            folder.write_job(workflow.stored_keys())
            with _recording_failure(record), _torch_within_allocation(workflow):
                record.update(**workflow.run(record), status="done")
            _report(folder)
            return folder.summary()


def plan_job(kind: WorkflowFactory, job: Job) -> dict[str, Any]:
    """Return the result of `hpcfwi.plan` for a workflow class and its settings."""
    with Cluster(job.compute) as cluster:
        workflow, accuracy_warnings = _prepare(kind, job, cluster)
        earlier = earlier_summary(RunFolder(job.output), workflow)
        need, placement = workflow.memory(), workflow.placement
        with _torch_within_allocation(workflow):
            seconds = workflow.seconds()
        return {
            "kind": job.kind,
            "status": earlier["status"] if earlier else "new",
            "choices": _choices(workflow),
            "warnings": accuracy_warnings,
            "memory_bytes": footprint.peak_memory(need, placement),
            "disk_bytes": workflow.disk(),
            "seconds": footprint.startup_seconds(need, placement) + seconds,
        }


def _prepare(kind: WorkflowFactory, job: Job, cluster: Cluster) -> tuple[Workflow[Any], list[str]]:
    """Return the checked workflow and its accuracy warnings, which the report shows too."""
    with recorded_warnings() as accuracy_warnings:
        workflow = kind(as_begun(job, RunFolder(job.output)), cluster)
        footprint.check_memory(workflow.memory(), workflow.placement)
        warn_of_unused_threads(job.compute, workflow.placement)
    return workflow, accuracy_warnings


@contextlib.contextmanager
def _torch_within_allocation(workflow: Workflow[Any]) -> Iterator[None]:
    """Limit torch to the allocation's threads during the block, if this process will use it."""
    will_load = workflow.placement.in_process and workflow.memory().torch_in_worker
    with contextlib.ExitStack() as stack:
        if will_load or "torch" in sys.modules:
            import torch

            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(min(torch.get_num_threads(), allocation.threads()))
        yield


def _choices(workflow: Workflow[Any]) -> dict[str, Any]:
    placement = workflow.placement
    threads = {"threads_per_worker": placement.threads} if placement.threads > 1 else {}
    return {
        "workers": placement.workers,
        **threads,
        "device": placement.device,
    } | workflow.choices()


def _is_finished(folder: RunFolder, workflow: Workflow[Any], earlier: dict[str, Any]) -> bool:
    return (
        earlier.get("status") == "done"
        and earlier["budget"] == workflow.budget
        and not workflow.repairs
        and all(map(folder.has, (*workflow.results, "report.html")))
    )


@contextlib.contextmanager
def _recording_failure(record: RunRecord) -> Iterator[None]:
    try:
        yield
    except (Stopped, KeyboardInterrupt):
        record.update(status="stopped")
        raise
    except Exception as error:
        with contextlib.suppress(Exception):  # the first error is the one to report
            record.update(status="stopped" if signals.requested() else "failed", error=str(error))
        signals.check()  # a signal to the whole job also ends Ray, in any of many ways
        raise


def _report(folder: RunFolder) -> None:
    from hpcfwi.report import write_report

    write_report(folder)
