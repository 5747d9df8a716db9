"""Observed shot gathers with their survey, from a simulate run or a file of shot records."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.stores import Store
from hpcfwi.storage.versions import digest
from hpcfwi.waves.physics import Physics
from hpcfwi.waves.solver import Solver
from hpcfwi.waves.survey import ShotGathers, Survey

STORE = "gathers.zarr"
OPTIONAL_ARRAYS = "vs", "density", "topography"  # a simulate run has an .npy of each that it used


@dataclass(frozen=True)
class Recording:
    """The observed data of an inversion, and what is known of how they were made.

    Attributes:
        survey: The sources, receivers and wavelet.
        gathers: The data, which are read one shot at a time.
        digest: A hash of the survey and the data, by which a run recognises its input.
        physics: The settings with which the data were simulated, or are to be modelled. Its
            `equation` is set only for data that are known to be elastic.
        step: The time step of the simulation that made the data, in s; 0 for field data.
        truth: The velocity model of synthetic data, in m/s. It is used for scores only.
        spacing: The cell size of `truth`, in m.
        topography: The ground's depth in m below row 0 in each column of `truth`, if not flat.
        true_vs: The S-wave velocity of elastic synthetic data, in m/s, for scores only.
        true_density: The density of synthetic data in kg/m³, if it varies, for scores only.
        first_breaks: `(shot, receiver)` times of the first breaks in the records in s, with NaN
            where there is no pick, if the start model was made from picks.
    """

    survey: Survey
    gathers: ShotGathers
    digest: str
    physics: Physics
    step: float = 0
    truth: Array | None = None
    spacing: float | None = None
    topography: Array | None = None
    true_vs: Array | None = None
    true_density: Array | None = None
    first_breaks: Array | None = None

    @classmethod
    def open(cls, url: str) -> "Recording":
        """Open the run folder of a `simulate` job.

        Raises:
            InputError: The folder holds no gathers, or they are all zero.
        """
        folder = RunFolder(url)
        if not files.exists(folder.path(f"{STORE}/zarr.json")):
            raise InputError(
                f"observed: {url} holds no gathers. Give the output of a simulate job, or SEG-Y."
            )
        store = Store.open(folder.path(STORE), "simulate")
        metadata = store.metadata
        if metadata["arrays"]["gathers"]["std"] == 0:
            raise InputError(f"observed: the gathers in {url} are all zero. Record for longer.")
        sources, receivers, wavelet = map(folder.array, ("sources", "receivers", "wavelet"))
        components = metadata.get("components", ["pressure"])
        names = np.repeat(components, receivers.shape[-2] // len(components)).tolist()
        source_type = metadata.get("source_type", "pressure")
        vs, density, topography = (
            folder.array(name) if folder.has(f"{name}.npy") else None for name in OPTIONAL_ARRAYS
        )
        return cls(
            survey=Survey(sources, receivers, wavelet, metadata["dt"], source_type, names),
            gathers=store.array("gathers"),
            digest=digest(
                sources, receivers, wavelet, np.array([metadata["dt"]]), np.array(store.digest, "S")
            ),
            physics=Physics.parse(metadata["physics"]),
            step=metadata["step"],
            truth=folder.array("velocity"),
            spacing=metadata["spacing"],
            topography=topography,
            true_vs=vs,
            true_density=density,
        )


def physics_metadata(solver: Solver) -> dict[str, Any]:
    """Return what a store records of the physics of its gathers.

    `components` names each once: the gathers hold the line of receivers once for each, in order.
    """
    equation = None if solver.vs is None else "elastic"
    return {
        "physics": solver.physics.model_dump() | {"equation": equation},
        "source_type": solver.survey.source_type,
        "components": list(dict.fromkeys(np.ravel(solver.survey.components).tolist())),
    }
