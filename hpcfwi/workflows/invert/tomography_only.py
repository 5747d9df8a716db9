"""`kind: invert` with a budget of 0, which stops after the tomography that makes the start."""

from typing import Any

from hpcfwi.base import allocation
from hpcfwi.distributed.cluster import Cluster
from hpcfwi.distributed.compute import Placement
from hpcfwi.errors import InputError
from hpcfwi.formats.models.depth_traces import traces_of
from hpcfwi.formats.seismic.segy.writer import write_segy
from hpcfwi.inversion.start_models import StartPicks
from hpcfwi.workflows.base import Memory, TrialRequest, Workflow
from hpcfwi.workflows.invert.inputs import InvertInputs
from hpcfwi.workflows.invert.job import InvertJob
from hpcfwi.workflows.invert.wells import well_scores
from hpcfwi.workflows.record import RunRecord


class TomographyOnly(Workflow[InvertJob]):
    """Writes the tomogram as the result. A larger budget later continues the folder with FWI."""

    settings = InvertJob
    results = "velocity.npy", "start.npy", "tomography.npz"

    def __init__(self, job: InvertJob, cluster: Cluster, trial: TrialRequest | None = None) -> None:
        if trial or not isinstance(job.start, StartPicks):
            raise InputError(
                "budget.shot_gradients: 0 stops after the tomography of `start.picks`, outside a "
                "sweep. Give at least 1, or start from picks."
            )
        super().__init__(job, cluster)
        self.given = InvertInputs.read(job)
        self.inputs = dict(self.given.digests)
        self.placement = Placement(1, 0, allocation.memory(), in_process=True)

    def stored_keys(self) -> dict[str, Any]:
        """Leave out the defaults, some of which the inversion has yet to choose from the data."""
        return self.job.given_keys()

    def choices(self) -> dict[str, Any]:
        start = self.given.start
        grid = f"{' × '.join(map(str, start.shape))} at {start.spacing:g} m"
        return {"method": "first-arrival tomography", "grid": grid, "spacing": start.spacing}

    def memory(self) -> Memory:
        return Memory(self.disk(), 0)

    def disk(self) -> int:
        return 5 * self.given.start.vp.nbytes

    def seconds(self) -> float:
        return 0  # the tomography was needed to check the job, and is done

    def run(self, record: RunRecord) -> dict[str, Any]:
        folder, given, start = record.folder, self.given, self.given.start
        assert given.refraction is not None
        given.refraction.write(folder)
        for name in ("start", "velocity"):
            folder.write_array(name, start.vp)
        if start.topography is not None:
            folder.write_array("topography", start.topography)
        url, grid = folder.path("velocity.sgy"), given.grid
        traces = traces_of(start.vp, grid.spacing, url, grid.columns, grid.top)
        write_segy(url, traces, traces.blocks(), grid.notes())
        picks = given.refraction.summary()
        scores = {"picks_rms_ms": picks["rms_ms"]} | well_scores(given.wells, {"": start.vp})
        return {"grid": grid.summary(), "picks": picks, "scores": scores}
