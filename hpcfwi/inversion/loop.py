"""Multiscale FWI, with reverse diffusion steps between its iterations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hpcfwi.arrays import Array
from hpcfwi.errors import RunError
from hpcfwi.inversion.adam import Adam, Moments
from hpcfwi.inversion.constraints import Constraints
from hpcfwi.inversion.objective import Evaluation
from hpcfwi.inversion.schedule import Schedule, Step


class Prior(Protocol):
    def step(self, velocity: Array, t: int, low: float, high: float) -> Array:
        """Reverse diffusion step `t`, for a model that lies between `low` and `high`."""


class State(NamedTuple):
    """All that the loop needs to go on."""

    velocity: Array
    moments: Moments
    iterations: int = 0
    band: int = 0


@dataclass(frozen=True)
class Inversion:
    objective: Callable[[Array, Sequence[int], int], Evaluation]
    optimiser: Adam
    constraints: Constraints
    prior: Prior | None = None

    def run(self, state: State, schedule: Schedule) -> Iterator[tuple[State, Step, float]]:
        """After each iteration: the new state, the step, and the relative misfit before it."""
        velocity, moments, limits = state.velocity, state.moments, self.constraints
        for step in schedule.steps(state.iterations):
            if step.band != state.band:
                moments = Moments.zero(velocity.shape)
            evaluation = self.objective(velocity, step.shots, step.band)
            gradient = _finite(limits.free_part(evaluation.relative_gradient), "gradient", step)
            velocity, moments = self.optimiser.update(
                velocity, gradient, moments, step.band, step.length
            )
            velocity = limits.apply(velocity)
            if self.prior is not None:
                for t in step.denoising:
                    denoised = self.prior.step(velocity, t, limits.low, limits.high)
                    velocity = limits.apply(_finite(denoised, "prior", step))
            state = State(velocity, moments, step.iteration + 1, step.band)
            yield state, step, evaluation.relative_misfit


def _finite(values: Array, source: str, step: Step) -> Array:
    if not np.isfinite(values).all():
        raise RunError(
            f"The {source} gave NaN in iteration {step.iteration + 1}. The last good model is in "
            "the run's checkpoints."
        )
    return values
