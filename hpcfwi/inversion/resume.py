"""An inversion's state and schedule, to and from checkpoints."""

from dataclasses import replace

from hpcfwi.inversion.adam import Moments
from hpcfwi.inversion.loop import State
from hpcfwi.inversion.schedule import Schedule
from hpcfwi.storage.checkpoints import Checkpoint


def to_checkpoint(state: State, schedule: Schedule) -> Checkpoint:
    arrays = {"velocity": state.velocity, "mean": state.moments.mean, "power": state.moments.power}
    facts = {
        "iterations": state.iterations,
        "band": state.band,
        "moment_steps": state.moments.steps,
        "schedule": {"first": schedule.first, "last": schedule.last, "progress": schedule.progress},
    }
    return Checkpoint(arrays, facts)


def from_checkpoint(checkpoint: Checkpoint, wanted: Schedule) -> tuple[State, Schedule]:
    """If `wanted` is longer than the saved schedule, the rest of that is stretched to fit.

    A run that had reached its last band goes through that band again.
    """
    arrays, facts = checkpoint
    moments = Moments(arrays["mean"], arrays["power"], facts["moment_steps"])
    state = State(arrays["velocity"], moments, facts["iterations"], facts["band"])
    saved = replace(wanted, **facts["schedule"])
    if saved.last >= wanted.last:
        return state, saved
    progress = min(saved.progress_at(state.iterations), saved.last_band_begins)
    return state, replace(wanted, first=state.iterations, progress=progress)
