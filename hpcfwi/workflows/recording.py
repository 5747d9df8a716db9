"""Shot gathers with their survey, as a simulate run keeps them."""

from dataclasses import dataclass

import numpy as np

from hpcfwi import files
from hpcfwi.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.shards import ShardedArray
from hpcfwi.storage.stores import Store
from hpcfwi.storage.versions import digest
from hpcfwi.waves.physics import Physics
from hpcfwi.waves.survey import Survey

STORE = "gathers.zarr"


@dataclass(frozen=True)
class Recording:
    survey: Survey
    gathers: ShardedArray
    digest: str
    physics: Physics
    step: float  # of the simulation
    truth: Array
    spacing: float  # of the truth

    @classmethod
    def open(cls, url: str) -> "Recording":
        folder = RunFolder(url)
        if not files.exists(folder.path(f"{STORE}/zarr.json")):
            raise InputError(
                f"observed: {url} holds no gathers. Give the output of a simulate job."
            )
        store = Store.open(folder.path(STORE), "simulate")
        facts = store.facts
        if facts["arrays"]["gathers"]["std"] == 0:
            raise InputError(f"observed: the gathers in {url} are all zero. Record for longer.")
        sources, receivers, wavelet = map(folder.array, ("sources", "receivers", "wavelet"))
        return cls(
            survey=Survey(sources, receivers, wavelet, facts["dt"]),
            gathers=store.array("gathers"),
            digest=digest(
                sources, receivers, wavelet, np.array([facts["dt"]]), np.array(store.digest, "S")
            ),
            physics=Physics.parse(facts["physics"]),
            step=facts["step"],
            truth=folder.array("velocity"),
            spacing=facts["spacing"],
        )
