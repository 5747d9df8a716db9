import numpy as np
import pytest

from hpcfwi.errors import RunError
from hpcfwi.inversion.adam import Adam, Moments
from hpcfwi.inversion.constraints import Constraints
from hpcfwi.inversion.loop import Inversion, State
from hpcfwi.inversion.objective import Evaluation
from hpcfwi.inversion.schedule import Schedule
from tests.support import layered

START = np.full((40, 72), 2200, "f4")


def states(step=20.0, gain=1.0, prior=None):
    def objective(velocity, shots, band):
        residual = velocity - layered()
        return Evaluation(
            gain * float((residual**2).sum()), gain * 1e9, np.float32(gain) * residual
        )

    inversion = Inversion(
        objective, Adam(np.full_like(START, step), [8]), Constraints(1500, 3000, START[:2]), prior
    )
    schedule = Schedule(shots=1, batch=1, bands=1, diffusion_steps=5, seed=0, last=200)
    return (
        state for state, _, _ in inversion.run(State(START, Moments.zero(START.shape)), schedule)
    )


class Constant:
    def __init__(self, value):
        self.value = value

    def step(self, velocity, t, low, high):
        return np.full_like(velocity, self.value)


@pytest.mark.parametrize("gain", [1e-20, 1, 1e20])
def test_a_quadratic_is_solved_in_any_units(gain):
    *_, last = states(gain=gain)
    assert np.abs(last.velocity - layered())[2:].mean() < 1


def test_silent_data_move_nothing():
    *_, last = states(gain=0)
    assert np.array_equal(last.velocity, START)


@pytest.mark.parametrize("options", [{"step": 20_000}, {"prior": Constant(1e30)}])
def test_bounds_and_fixed_rows_hold(options):
    for state in states(**options):
        assert 1500 <= state.velocity.min() <= state.velocity.max() <= 3000
        assert (state.velocity[:2] == 2200).all()


def test_a_prior_that_gives_nan_is_named():
    with pytest.raises(RunError, match="prior gave NaN"):
        list(states(prior=Constant(np.nan)))
