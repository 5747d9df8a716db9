"""The task of the diffusion prior: predict the noise that was added to a patch."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from hpcfwi.arrays import Array
from hpcfwi.diffusion.schedule import Schedule
from hpcfwi.training.curriculum import Stage
from hpcfwi.training.task import Forward

PATCH = 64


@dataclass(frozen=True)
class NoisePrediction:
    """Velocities from `low` to `high` become −1 to 1."""

    low: float
    high: float
    schedule: Schedule = field(default_factory=Schedule)
    arrays = ("velocity",)
    criterion = "loss"

    def facts(self) -> dict[str, Any]:
        return {
            "task": "prior",
            "patch": PATCH,
            "diffusion_steps": self.schedule.steps,
            "velocity_range": [self.low, self.high],
        }

    def example(
        self, sample: dict[str, Array], random: np.random.Generator, stage: Stage | None
    ) -> tuple[Array, ...]:
        model = sample["velocity"]
        top, left = (random.integers(length - PATCH + 1) for length in model.shape)
        patch = model[None, top : top + PATCH, left : left + PATCH][..., :: random.choice([1, -1])]
        clean = 2 * (patch - self.low) / (self.high - self.low) - 1
        # Every step is drawn, but the early ones more often: inversions use only those.
        t = 1 + int(self.schedule.steps * random.random() ** 2)
        noise = random.standard_normal(clean.shape)
        return (
            self.schedule.signal[t] * clean + self.schedule.noise[t] * noise,
            np.array(self.schedule.noise[t]),
            noise,
        )

    def scores(self, network: Forward, *batch: torch.Tensor) -> dict[str, torch.Tensor]:
        noisy, level, noise = batch
        return {"loss": (network(noisy, level) - noise).square().mean(dim=(1, 2, 3))}
