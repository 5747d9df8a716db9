"""What an optimiser is given, and what it must do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.inversion.evaluation import Evaluation, Memory
from hpcfwi.inversion.parameterisation import Parameterisation
from hpcfwi.inversion.regularisers.log_tv import LogTV
from hpcfwi.inversion.rock import FACTORS
from hpcfwi.inversion.schedule import Step

# Found by experiment: the step of the factors on vs and density, beside that of vp.
_FACTOR_STEP = 0.5


@dataclass(frozen=True)
class OptimiserOptions:
    """What an optimiser may know of the inversion that it serves.

    Attributes:
        parameterisation: The variables' start values and bounds.
        step_size: The size of a full step, as a share of each cell's start value.
        wavelengths: For each band, the wavelength of its cut-off in the start model, in cells.
        illumination: Whether to compensate the gradient for uneven illumination.
        log_tv: A regulariser that the optimiser is to add itself, if it has `adds_log_tv`.
        background_step: The size of a step of the background velocity, in units of `step_size`.
        aperture: The longest offset that samples each column, in cells.
    """

    parameterisation: Parameterisation
    step_size: float = 0.01
    wavelengths: Sequence[float] = ()
    illumination: bool = True
    log_tv: LogTV | None = None
    background_step: float = 0
    aperture: Array | float = math.inf

    def full_step(self) -> Array:
        """Return the `(parameter, *grid)` size of a full step, in each parameter's unit."""
        space = self.parameterisation
        steps = self.step_size * space.stack(space.start)
        steps[[name in FACTORS.values() for name in space.names]] *= _FACTOR_STEP
        return steps


class Optimiser(ABC):
    """A rule that updates the variables from one evaluation of the objective.

    It keeps nothing on itself between updates. What it must remember goes into its memory, which
    is saved with the inversion's state.

    Attributes:
        full_batch: Whether it compares misfits between iterations, and so needs all shots in each.
        round_length: The iterations that it needs between two corrections by a prior, or 0 if a
            prior may act at any time.
        parameterisation: The kind of variables on which it works.
        adds_log_tv: Whether it takes `options.log_tv`, which the loop then does not apply.
        axes: The numbers of axes that a model may have.
    """

    full_batch: ClassVar[bool] = False
    round_length: ClassVar[int] = 0
    parameterisation: ClassVar[type[Parameterisation]] = Parameterisation
    adds_log_tv: ClassVar[bool] = False
    axes: ClassVar[tuple[int, ...]] = 2, 3

    def __init__(self, options: OptimiserOptions) -> None:
        self.options = options

    @abstractmethod
    def update(
        self, variables: Array, evaluation: Evaluation, memory: Memory, step: Step
    ) -> tuple[Array, Memory]:
        """Return the next variables to evaluate, and the new memory.

        Args:
            variables: The `(parameter, *grid)` variables that have just been evaluated.
            evaluation: The objective there, and its gradient by the variables.
            memory: Arrays and numbers by name, as the last update returned them. It is empty at
                the start of each frequency band, since the objective then changes.
            step: The place in the schedule.
        """

    def memory_copies(self) -> int:
        """Return the size of the memory, in float32 copies of the model, for `plan`."""
        return 2

    def work_copies(self) -> int:
        """Return the same for all that it holds at its peak, beyond what the loop does."""
        return 0


def dot(a: Array, b: Array) -> float:
    """Return the inner product in float64, and not by BLAS, whose rounding varies with threads."""
    return float(np.multiply(a, b, dtype=np.float64).sum())
