"""The state from which an inversion resumes, and its form in a checkpoint."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.inversion.evaluation import Memory
from hpcfwi.inversion.parameterisation import Parameterisation
from hpcfwi.inversion.rock import Laws
from hpcfwi.inversion.schedule import Schedule
from hpcfwi.storage.checkpoints import Checkpoint, load_checkpoint, save_checkpoint
from hpcfwi.waves.model import Model

# The array names in checkpoints of release 0.1, which had one parameter and no axis for it.
_RELEASED_KEYS = {
    "mean": "optimiser/first_moment",
    "power": "optimiser/second_moment",
    "steps": "optimiser/steps",
    "base": "optimiser/accepted",
    "gradient": "optimiser/gradient",
    "misfit": "optimiser/misfit",
    "scale": "optimiser/h0",
    "moves": "optimiser/s",
    "changes": "optimiser/y",
    "failures": "optimiser/failures",
    "error": "prior/vp/residual",
}


@dataclass(frozen=True, eq=False, repr=False)
class InversionState:
    """All that an inversion needs to go on as if it had never stopped.

    Give it to `Inversion.steps` or `Inversion.run`. It can be saved, and it can be pickled.

    Attributes:
        variables: The optimiser's `(parameter, *grid)` variables.
        parameters: The values of the same parameters by name: `vp`, and the factors of `rock`.
        schedule: The `first`, `last`, `progress` and `early_arrivals` of the run's `Schedule`.
        optimiser: The optimiser's memory. It is empty at the start of each band.
        priors: The memory of each parameter's prior.
        laws: The laws by which density and vs follow vp, if they do.
        iterations: The number of iterations that are done.
        band: The index of the last iteration's frequency band.
        member: Which member of an ensemble this is, counted from 0.
        setup: The choices that an inversion must share to go on from here, such as its bands.
    """

    variables: Array
    parameters: dict[str, Array]
    schedule: dict[str, Any]
    optimiser: Memory = field(default_factory=dict)
    priors: dict[str, Memory] = field(default_factory=dict)
    laws: Laws = field(default_factory=Laws)
    iterations: int = 0
    band: int = 0
    member: int = 0
    setup: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def initial(cls, start: Model, space: Parameterisation, schedule: Schedule) -> Self:
        """Return the state before the first iteration."""
        values = space.stack(start)
        parameters = dict(zip(space.names, values, strict=True))
        return cls(space.variables(values), parameters, _extent(schedule))

    def continued(self, wanted: Schedule) -> tuple[Self, Schedule]:
        """Return the state and the schedule with which to go on, for the budget of `wanted`.

        If that budget is larger than the run's own, the rest of the schedule is stretched to fill
        it. A run that had reached its last band then goes through that band again.
        """
        own = replace(wanted, **self.schedule)
        if own.last >= wanted.last:
            return self, own
        progress = min(own.progress_at(self.iterations), own.last_band_begins)
        longer = replace(own, first=self.iterations, last=wanted.last, progress=progress)
        return replace(self, schedule=_extent(longer)), longer

    def restarted(self, first: Self, schedule: Schedule) -> tuple[Self, Schedule]:
        """Go back to the state `first`, and spend the rest of the budget on the early arrivals."""
        rest = replace(schedule, first=self.iterations, progress=0.0, early_arrivals=True)
        state = replace(first, iterations=self.iterations, laws=self.laws, schedule=_extent(rest))
        return state, rest

    def save(self, path: files.PathLike) -> None:
        """Write the state to `path.safetensors` and `path.json`."""
        save_checkpoint(files.resolve(path), self.to_checkpoint())

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Read what `save` wrote to `path`, or a job's checkpoint, named without its ending."""
        checkpoint = load_checkpoint(files.resolve(path))
        if "velocity" not in checkpoint.arrays or "schedule" not in checkpoint.metadata:
            raise InputError(f"{path}: is no inversion's state. Give a path that `save` wrote.")
        return cls.from_checkpoint(checkpoint)

    def to_checkpoint(self) -> Checkpoint:
        """Return the state as named arrays and JSON.

        The parameter vp is stored as `velocity`, and the variables only if they are not the
        parameters themselves.
        """
        entries = {"velocity" if name == "vp" else name: a for name, a in self.parameters.items()}
        if not all(map(np.array_equal, self.variables, self.parameters.values())):
            entries["variables"] = self.variables
        entries |= {f"optimiser/{key}": value for key, value in self.optimiser.items()}
        for name, memory in self.priors.items():
            entries |= {f"prior/{name}/{key}": value for key, value in memory.items()}
        metadata = {"iterations": self.iterations, "band": self.band, "schedule": self.schedule}
        metadata |= {
            "parameters": list(self.parameters),
            "laws": self.laws._asdict(),
            "member": self.member,
            "setup": self.setup,
        }
        return Checkpoint({key: np.asarray(value) for key, value in entries.items()}, metadata)

    @classmethod
    def from_checkpoint(cls, checkpoint: Checkpoint) -> Self:
        """Return the state that a checkpoint of any release holds."""
        is_current = "parameters" in checkpoint.metadata
        arrays, metadata = checkpoint if is_current else _migrated(checkpoint)
        names = metadata["parameters"]
        parameters = {name: arrays["velocity" if name == "vp" else name] for name in names}

        def memory(prefix: str) -> Memory:
            own = {k.removeprefix(prefix): a for k, a in arrays.items() if k.startswith(prefix)}
            return {key: array if array.ndim else array.item() for key, array in own.items()}

        return cls(
            variables=arrays.get("variables", np.stack(list(parameters.values()))),
            parameters=parameters,
            schedule=metadata["schedule"],
            optimiser=memory("optimiser/"),
            priors={name: memory(f"prior/{name}/") for name in names},
            laws=Laws(**metadata.get("laws", {})),
            iterations=metadata["iterations"],
            band=metadata["band"],
            member=metadata.get("member", 0),
            setup=metadata.get("setup", {}),
        )

    def __repr__(self) -> str:
        return f"<InversionState after {self.iterations} of {self.schedule['last']} iterations>"


def _extent(schedule: Schedule) -> dict[str, Any]:
    return {key: getattr(schedule, key) for key in ("first", "last", "progress", "early_arrivals")}


def _migrated(checkpoint: Checkpoint) -> Checkpoint:
    """Give a checkpoint of release 0.1 today's names, and an axis for the parameter."""
    old, metadata = dict(checkpoint.arrays), checkpoint.metadata
    if "moment_steps" in metadata:
        old["steps"] = np.array(metadata["moment_steps"])
    velocity = old.pop("velocity")
    arrays = {"velocity": velocity}
    for name, array in old.items():
        key = _RELEASED_KEYS[name]
        has_grid = array.ndim and key.startswith("optimiser/")
        arrays[key] = np.expand_dims(array, -1 - velocity.ndim) if has_grid else array
    return Checkpoint(arrays, metadata | {"parameters": ["vp"]})
