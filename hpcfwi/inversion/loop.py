"""The inversion loop: gradient-based minimisation of a regularised misfit, with a prior.

Each iteration takes the misfit J of a batch of shots in one frequency band, and its gradient by
the adjoint-state method. The regularisers add their penalties R, and the optimiser updates the
variables x, which are then projected on the bounds:

    x ← project(update(x, ∇(J + R)))

Density and vs follow vp by laws, which are fitted to the data at the start of each band. At the end
of each round of iterations, the prior corrects the model with a denoiser.

References:
    Tarantola (1984), Inversion of seismic reflection data in the acoustic approximation,
    Geophysics 49(8), doi:10.1190/1.1441754.

    Virieux and Operto (2009), An overview of full-waveform inversion in exploration geophysics,
    Geophysics 74(6), doi:10.1190/1.3238367.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.errors import RunError
from hpcfwi.inversion.evaluation import Evaluation, Memory
from hpcfwi.inversion.optimisers.base import Optimiser
from hpcfwi.inversion.parameterisation import Parameterisation
from hpcfwi.inversion.priors.base import Prior
from hpcfwi.inversion.regularisers.base import Regulariser
from hpcfwi.inversion.rock import FACTORS, Laws, Rock
from hpcfwi.inversion.schedule import Schedule, Step
from hpcfwi.inversion.state import InversionState
from hpcfwi.waves.model import Model


@dataclass(frozen=True)
class Loop:
    """The parts of an inversion, and the iteration that joins them.

    Attributes:
        objective: Gives a model's relative misfit for a step's shots and band, with its gradient
            by each parameter that is inverted for.
        parameterisation: Names those parameters, and maps them to the optimiser's variables.
        optimiser: Updates the variables.
        regularisers: Applied to the misfit and its gradient, in order.
        priors: The prior of each parameter that has one, by the parameter's name.
        rock: If density or vs varies, it completes the model for the objective.
        calibrate: Fits its laws.
    """

    objective: Callable[[Model, Step], Evaluation]
    parameterisation: Parameterisation
    optimiser: Optimiser
    regularisers: Sequence[Regulariser] = ()
    priors: Mapping[str, Prior] = field(default_factory=dict)
    rock: Rock | None = None
    calibrate: Callable[[Mapping[str, Array], Laws, Step], Laws] | None = None

    def run(
        self, state: InversionState, schedule: Schedule
    ) -> Iterator[tuple[InversionState, Step, float]]:
        """Run what is left of `schedule`, from `state`.

        Yields:
            After each iteration: the new state, the step, and the relative misfit of the model
            before the update, without the regularisers.

        Raises:
            RunError: The gradient, the optimiser or the prior gave NaN.
        """
        for step in schedule.steps(state.iterations):
            state, misfit = self._iterate(state, step)
            yield state, step, misfit

    def _iterate(self, state: InversionState, step: Step) -> tuple[InversionState, float]:
        space, variables = self.parameterisation, state.variables
        values = space.values(variables)
        begins_band, laws = step.band != state.band or not step.iteration, state.laws
        if self.calibrate and begins_band and not step.early_arrivals:  # they need wide angles
            laws = self.calibrate(state.parameters, laws, step)
        total = data = self._evaluate(values, laws, step)
        for regulariser in self.regularisers:
            total = regulariser.apply(values, total, step)
        gradient = _finite(space.gradient(values, total.gradient), "gradient", step)

        memory = {} if begins_band else state.optimiser
        variables, memory = self.optimiser.update(
            variables, total._replace(gradient=gradient), memory, step
        )
        variables = space.project(_finite(variables, "optimiser", step))
        noise = min(data.misfit, data.most_noise)
        variables, priors = self._apply_priors(variables, noise, state.priors, step)

        state = replace(
            state,
            variables=variables,
            parameters=dict(zip(space.names, space.values(variables), strict=True)),
            optimiser=memory,
            priors=priors,
            laws=laws,
            iterations=step.iteration + 1,
            band=step.band,
        )
        return state, data.misfit

    def _evaluate(self, values: Array, laws: Laws, step: Step) -> Evaluation:
        if not self.rock:
            return self.objective(self.parameterisation.model(values), step)
        free = dict(zip(self.parameterisation.names, values, strict=True))
        is_scalar = self.rock.has_constant_density(free, laws)
        model = self.rock.start.with_unchecked(free) if is_scalar else self.rock.model(free, laws)
        found = self.objective(model, step)
        partial = dict(zip(("vp", *self.rock.varying), found.gradient, strict=False))
        total = self.rock.gradient(free, laws, partial)
        return found._replace(gradient=np.stack([total[name] for name in free]))

    def _apply_priors(
        self, variables: Array, misfit: float, memories: dict[str, Memory], step: Step
    ) -> tuple[Array, dict[str, Memory]]:
        if not (self.priors and step.round_length):
            return variables, memories
        space, memories = self.parameterisation, dict(memories)
        before = dict(zip(space.names, space.values(variables), strict=True))
        after: dict[str, Array] = {}
        for name, prior in self.priors.items():
            # A prior knows velocities, so it sees a factor times vp.
            is_factor = name in FACTORS.values()
            values = before[name] * before["vp"] if is_factor else before[name]
            corrected, memories[name] = prior.correct(values, misfit, memories.get(name, {}), step)
            after[name] = corrected / after.get("vp", before["vp"]) if is_factor else corrected
        for name, values in after.items():
            variables[space.names.index(name)] = space.variables(_finite(values, "prior", step))
        return space.project(variables), memories


def _finite(values: Array, source: str, step: Step) -> Array:
    if not np.isfinite(values).all():
        raise RunError(
            f"The {source} gave NaN in iteration {step.iteration + 1}. The last good model is that "
            "of the iteration before, which a job keeps in its checkpoints."
        )
    return values
