"""The keys and helpers that all jobs that simulate waves share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.formats.models.settings import Density, ShearFile, ShearVelocity
from hpcfwi.formats.models.topography import Topography
from hpcfwi.storage.versions import digest
from hpcfwi.waves.engines import runs_on
from hpcfwi.waves.model import Model
from hpcfwi.waves.modelling import checked_solver
from hpcfwi.waves.physics import Physics
from hpcfwi.waves.rock_physics import shear_velocity, water_layer
from hpcfwi.waves.solver import Solver
from hpcfwi.waves.surface import Surface, as_topography
from hpcfwi.waves.survey import Survey
from hpcfwi.workflows.base import Job

MEMORY_REMEDY = "Set physics.window or a coarser grid, or use fewer workers or a larger allocation"


class WaveJob(Job):
    """The keys of a job that simulates waves."""

    engine: str = "auto"
    """The wave engine: `native` (CPUs; all but elastic waves in 3-D) or `deepwave` (everything,
    also on GPUs). `auto` takes the fastest that can do the work."""

    physics: Physics = Physics()
    """The equation, the stencil, the boundaries, and the storage of the wavefield."""

    density: Density | None = None
    """A density model on the velocity's grid. By default density is constant, unless
    `physics.equation` takes it from Gardner's law."""

    vs: ShearVelocity | None = None
    """The S-wave velocity, which makes the waves elastic: a file on the velocity's grid, or a
    constant vp / vs such as `{ratio: 1.8}`."""

    topography: Topography | None = None
    """The ground surface, as a file. By default the top of the model is flat."""

    @property
    def can_use_gpus(self) -> bool:
        """Whether the job's engine, or one that `auto` may choose, runs on GPUs."""
        return runs_on(self.engine, "cuda")

    def earth_model(
        self,
        vp: Array,
        spacing: float,
        origin: Sequence[float] | None = None,
        topography: Array | None = None,
    ) -> Model:
        """Return the model of `vp` with the job's `density`, `vs` and `topography`, if given."""
        depth, vs = topography, None
        if self.topography:
            depth = self.topography.load(vp.shape, spacing, origin)
            depth = as_topography(depth, vp.shape, spacing)
        if isinstance(self.vs, ShearFile):
            vs = self.vs.load()
        elif self.vs:
            vs = shear_velocity(vp, water_layer(vp, Surface.of(depth, spacing)), self.vs.ratio)
        rho = self.density.load(vp.shape) if self.density else None
        return Model(vp, spacing, rho=rho, vs=vs, origin=origin, topography=depth)

    def earth_digests(self, model: Model) -> dict[str, str]:
        """Return the entries for a run's `inputs` that identify the files of `earth_model`."""
        arrays = {
            "density": model.rho if self.density else None,
            "vs": model.vs if isinstance(self.vs, ShearFile) else None,
        }
        if self.topography and model.topography is not None:
            # The last bits of an interpolation depend on the machine.
            arrays["topography"] = model.topography.astype("f4")
        return {key: digest(values) for key, values in arrays.items() if values is not None}

    def solver(self, model: Model, survey: Survey, device: str) -> Solver:
        """Return the checked solver for a model, on a worker's device."""
        choices = self.physics, self.engine, device, model.rho
        return checked_solver(
            model.vp, model.spacing, survey, *choices, vs=model.vs, topography=model.topography
        )


def solver_choices(solver: Solver) -> dict[str, Any]:
    """Describe the engine, the physics, the grid and the survey, for the plan and the summary."""
    survey = solver.survey
    shots, samples, receivers = survey.shape
    equation = "acoustic" if solver.vs is None else "elastic"
    equation += ", constant density" if solver.density is None else ", variable density"
    choices = {
        "engine": solver.engine,
        "equation": equation + ", with topography" * (solver.topography is not None),
        "grid": f"{' × '.join(map(str, solver.shape))} at {solver.spacing:g} m",
        "survey": f"{shots} shots, {receivers} receivers, {samples} × {survey.dt:g} s",
    }
    if survey.has_motion:
        choices["source_type"] = survey.source_type
        choices["components"] = ", ".join(dict.fromkeys(np.ravel(survey.components)))
    return choices
