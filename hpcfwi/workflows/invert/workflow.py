"""`kind: invert`: runs an `Inversion` on the job's files, and keeps its run folder."""

import math
from dataclasses import replace
from typing import Any

from hpcfwi.base import telemetry
from hpcfwi.base.arrays import Array
from hpcfwi.base.progress import Progress
from hpcfwi.distributed.cluster import Cluster
from hpcfwi.errors import InputError
from hpcfwi.inversion import cost
from hpcfwi.inversion.fwi import Inversion
from hpcfwi.inversion.imaging import Imaging, probe_count
from hpcfwi.inversion.settings import InversionSettings
from hpcfwi.inversion.state import InversionState
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.versions import digest
from hpcfwi.waves.bands import Band
from hpcfwi.waves.timing import shot_seconds
from hpcfwi.workflows.base import Memory, TrialRequest, Workflow
from hpcfwi.workflows.invert.inputs import InvertInputs
from hpcfwi.workflows.invert.job import InvertJob
from hpcfwi.workflows.invert.outputs import InvertOutputs
from hpcfwi.workflows.invert.tomography_only import TomographyOnly
from hpcfwi.workflows.invert.trial import TrialScorer
from hpcfwi.workflows.invert.wells import well_scores
from hpcfwi.workflows.record import RunRecord
from hpcfwi.workflows.waves import MEMORY_REMEDY, solver_choices


class Invert(Workflow[InvertJob]):
    """An `invert` job, on its own or as a trial of a sweep."""

    settings = InvertJob
    results = "velocity.npy", "start.npy", "comparison.npy"

    def __init__(self, job: InvertJob, cluster: Cluster, trial: TrialRequest | None = None) -> None:
        if trial and job.ensemble > 1:
            raise InputError("ensemble: a trial is one inversion. Remove it until the sweep ends.")
        self.given = given = InvertInputs.read(job)
        self.oracle, self._scorer = given.oracle, TrialScorer(trial, given) if trial else None
        stated = job.model_fields_set & InversionSettings.model_fields.keys()
        keys: dict[str, Any] = {key: getattr(job, key) for key in stated}
        keys |= {"held_out": self._scorer.held_out} if self._scorer else {}
        self.inversion = Inversion(
            given.start,
            given.recording.survey,
            given.recording,
            shot_gradients=job.budget.shot_gradients,
            engine=job.engine,
            physics=job.physics,
            truth=given.truth,
            compute=job.compute,
            cluster=cluster,
            **keys,
        )
        self.problem = problem = self.inversion.problem
        chosen: dict[str, Any] = {
            "physics": problem.solver.physics,
            **{
                key: getattr(problem.settings, key) for key in ("prior", "regularisation", "misfit")
            },
        }
        super().__init__(job.model_copy(update=chosen), cluster)
        self.placement, self.budget = problem.placement, self.inversion.budget
        self.schedule = problem.schedule(job.budget.shot_gradients)
        self.inputs, self.worker_inputs = dict(given.digests), [given.path]
        if problem.denoiser and problem.denoiser.digest:
            self.inputs["prior"] = problem.denoiser.digest
        if problem.prior_density is not None:
            self.inputs["diffusion.density"] = digest(problem.prior_density)
        if self._scorer:
            self.trial_score = self._scorer.score
        self._migrates = job.migration and not trial
        self.repairs = self._adds_to_finished_run()

    @classmethod
    def class_for(cls, job: InvertJob) -> type[Workflow[InvertJob]]:
        return TomographyOnly if job.budget.shot_gradients == 0 else cls

    def binding_keys(self, earlier: dict[str, Any]) -> tuple[str, ...]:
        return super().binding_keys(earlier) if earlier["budget"] else ("observed", "start")

    def choices(self) -> dict[str, Any]:
        problem, held_out = self.problem, self.problem.held_out
        estimates, denoiser = problem.comparison.estimates_wavelet, problem.denoiser
        return solver_choices(problem.solver) | {
            **problem.choices(),
            "spacing": problem.solver.spacing,
            "dt": problem.solver.survey.dt,
            "wavelet": "estimated for each shot" if estimates else "known",
            "bounds": list(problem.settings.velocity_bounds(problem.start)),
            "iterations": self.schedule.last,
            "shots_per_batch": self.schedule.batch,
            "prior_scheme": denoiser.scheme(self.job.diffusion) if denoiser else "none",
            "denoising_steps": getattr(problem.prior, "start_step", 0),
            "start_is_made_from_truth": self.oracle,
            "bands": [_describe(band) for band in problem.bands],
            **({"band_dt": problem.bands[-1].simulated.dt} if estimates else {}),
            **({"held_out_shots": list(held_out.shots)} if held_out.shots else {}),
            **({"held_out_traces": f"{held_out.block} in each shot"} if held_out.block else {}),
            "migration": self._migrates,
        }

    def memory(self) -> Memory:
        problem = self.problem
        torch = problem.prior is not None, problem.solver.engine_info.loads_torch
        driver = cost.driver_bytes(problem) + getattr(self.given.truth, "nbytes", 0)
        return Memory(driver, cost.worker_bytes(problem), *torch, MEMORY_REMEDY)

    def disk(self) -> int:
        images = 5 * self._migrates  # two of them twice, and the illumination
        others = 3 * len(self.problem.earth.rock.varying)
        return cost.disk_bytes(self.problem) + (images + others) * self.given.start.vp.nbytes

    def seconds(self) -> float:
        problem, seconds = self.problem, cost.seconds(self.problem, self.schedule)
        if not self._migrates:
            return seconds
        band, shots = problem.bands[-1], problem.solver.survey.shots
        passes = [shots, probe_count(shots)] * 2
        passes += [shots // 3] * problem.comparison.estimates_wavelet  # a simulation of each
        turns = sum(math.ceil(count / self.placement.workers) for count in passes)
        medium = band.coarsen(problem.medium(problem.start))[0]
        return seconds + turns * shot_seconds(band.solver, medium, gradient=True)

    def run(self, record: RunRecord) -> dict[str, Any]:
        given, outputs = self.given, InvertOutputs(record.folder, self.given, self.problem)
        outputs.write_start()
        if given.refraction:
            given.refraction.write(record.folder)
            record.update(picks=given.refraction.summary())
        self._record_wells(record, {"start_": given.start.vp})
        record.update(grid=given.grid.summary())
        total = self.job.ensemble * self.schedule.last * self.schedule.batch
        with self.inversion as inversion:
            inversion.check_start()
            _record_warnings(record, inversion.warnings)
            with record.progress(total, "shot gradients") as progress:
                ends = [self._run_member(k, record, progress) for k in range(self.job.ensemble)]
            result = inversion.result(ends, history=[])
            _record_warnings(record, result.warnings)
            if self._scorer and self._scorer.held_out:
                for prefix, model in (("start_", self.given.start), ("", result.model)):
                    result.scores[prefix + self.trial_score.key] = self._scorer(inversion, model)
            outputs.write_result(result)
            if self._migrates:
                progress.say("migrating with the start and with the result")
                outputs.write_images(Imaging(self.problem, inversion.pool), result.model)
        models = {"start_": given.start.vp, "": result.model.vp}
        self._record_wells(record, models)
        return {"scores": result.scores | well_scores(given.wells, models)}

    def _record_wells(self, record: RunRecord, models: dict[str, Array]) -> None:
        if self.given.wells:
            record.update(wells=[log.summary(models) for log in self.given.wells])

    def _run_member(self, member: int, record: RunRecord, progress: Progress) -> InversionState:
        """Run or resume one inversion. Members after the first have folders of their own."""
        inversion, budget = self.inversion, self.budget
        folder = RunFolder(record.folder.path(f"members/{member}")) if member else record.folder
        checkpoints, saved = folder.checkpoints(self.job.compute.checkpoint_seconds), None
        if latest := checkpoints.latest():
            saved = replace(InversionState.from_checkpoint(latest), member=member)
        state, schedule = inversion.resumed(saved, budget, member)
        del latest, saved  # their arrays may be large
        rows, shares = folder.metrics(state.iterations), cost.time_shares(self.problem, schedule)
        before = member * schedule.last * schedule.batch

        def save() -> None:
            folder.write_metrics(rows)
            checkpoints.save(state.iterations, state.to_checkpoint())
            record.update(shot_gradients=before + state.iterations * schedule.batch)

        try:
            for now in inversion.steps(budget, state):
                state = now.state
                rows.append(inversion.history_row(now))
                telemetry.note(**rows[-1])
                share = (member + shares(now.iteration)) / self.job.ensemble
                note = f"{now.band_hz:g} Hz, misfit {now.misfit:.3g}"
                progress.update(before + now.shot_gradients, note, share=share)
                if self._scorer:
                    self._scorer.report(inversion, now, schedule)
                del now  # it holds a copy of the model
                if checkpoints.due():
                    save()
        finally:
            save()
        return state

    def _adds_to_finished_run(self) -> bool:
        """Return whether the folder lacks the wells or the images that the job now asks for."""
        folder = RunFolder(self.job.output)
        if not folder.has("summary.json"):
            return False
        summary = folder.summary()
        had_wells = [
            {key: value for key, value in well.items() if not key.endswith("mae")}
            for well in summary.get("wells", [])
        ]
        # The default adds no images to a run of a release that made none.
        had_images = summary["choices"].get(
            "migration", "migration" not in self.job.model_fields_set
        )
        return (self._migrates and not had_images) or had_wells != [
            log.summary({}) for log in self.given.wells
        ]


def _record_warnings(record: RunRecord, messages: list[str]) -> None:
    record.update(warnings=list(dict.fromkeys([*record.summary["warnings"], *messages])))


def _describe(band: Band) -> dict[str, Any]:
    solver = band.solver
    return {
        "cutoff_hz": band.cutoff,
        "spacing_m": round(solver.spacing, 2),
        "order": solver.physics.order,
        "step_ms": round(1000 * solver.step, 3),
        "steps_a_frame": solver.storage.every,
        "segments": solver.storage.segments,
    }
