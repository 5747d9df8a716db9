"""A trained diffusion prior, and its reverse step on a whole velocity model."""

import numpy as np
import torch

from hpcfwi import files
from hpcfwi.arrays import Array
from hpcfwi.diffusion.schedule import Schedule
from hpcfwi.diffusion.tiling import apply_tiled
from hpcfwi.errors import InputError
from hpcfwi.networks import network
from hpcfwi.storage.checkpoints import Checkpoint, load_checkpoint
from hpcfwi.storage.runs import RunFolder


class DiffusionPrior:
    def __init__(self, checkpoint: Checkpoint) -> None:
        facts = checkpoint.facts
        self.digest: str = facts["sha256"]
        self.patch: int = facts["patch"]
        self.schedule = Schedule(facts["diffusion_steps"])
        self.low, self.high = facts["velocity_range"]
        self.network = network(**facts["network"]).eval()
        self.network.load_state_dict({k: torch.tensor(v) for k, v in checkpoint.arrays.items()})

    @classmethod
    def load(cls, run: str) -> "DiffusionPrior":
        """The prior that the train run at `run` made."""
        if not files.exists(f"{run}/model.json"):
            stopped = (
                files.exists(f"{run}/summary.json") and RunFolder(run).summary()["kind"] == "train"
            )
            remedy = "Run its job again to finish it" if stopped else "Give a train run, or none"
            raise InputError(f"prior: {run} holds no trained network. {remedy}.")
        checkpoint = load_checkpoint(f"{run}/model")
        if checkpoint.facts["task"] != "prior":
            raise InputError(
                f"prior: {run} holds a velocity network. Give a train run whose job has no "
                "network key, or none."
            )
        return cls(checkpoint)

    def step(self, velocity: Array, t: int, low: float, high: float) -> Array:
        """The posterior mean of step t − 1, with `velocity` standing for x_t / signal[t].

        Dividing by the signal's share keeps the model in m/s at every t, as the simulations need.
        The training range is widened, if need be, to hold the bounds `low` and `high`.
        """
        low, high = min(low, self.low), max(high, self.high)
        centre, half_range = (high + low) / 2, (high - low) / 2
        signal, noise = float(self.schedule.signal[t]), float(self.schedule.noise[t])
        scaled = (velocity - centre) / half_range
        predicted = apply_tiled(
            lambda tiles: self._noise(tiles, noise), signal * scaled, self.patch
        )
        clean = np.clip(scaled - noise / signal * predicted, -1, 1)
        return velocity + np.float32(self.schedule.pull(t) * half_range) * (clean - scaled)

    @torch.inference_mode()
    def _noise(self, tiles: Array, level: float) -> Array:
        batch = torch.from_numpy(tiles).float()[:, None]
        return self.network(batch, torch.full((len(batch),), level))[:, 0].numpy()
