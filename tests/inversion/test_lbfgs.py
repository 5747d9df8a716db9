from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from hpcfwi.inversion.constraints import Constraints
from hpcfwi.inversion.lbfgs import Lbfgs
from hpcfwi.inversion.loop import Inversion, State
from hpcfwi.inversion.objective import Evaluation
from hpcfwi.inversion.resume import from_checkpoint, to_checkpoint
from hpcfwi.inversion.schedule import Schedule

START = np.full((2, 3), 2200, "f4")
SCHEDULE = Schedule(shots=1, batch=1, bands=1, diffusion_steps=0, seed=0, last=150, period=0)


def rosenbrock(velocity, shots=(), band=0, gain=1.0):
    """Its lowest point is at 3000 m/s."""
    x = velocity.ravel().astype("f8") / 1000 - 2
    gradient = optimize.rosen_der(x).reshape(START.shape) / 1000
    return Evaluation(gain * optimize.rosen(x), 1, (gain * gradient).astype("f4"))


def states(high=4000, step=20, objective=rosenbrock, schedule=SCHEDULE, state=None):
    limits = Constraints(1000, high, START[:0])
    optimiser = Lbfgs(np.full_like(START, step), [8], limits)
    run = Inversion(objective, optimiser, limits).run
    return [state for state, _, _ in run(state or State(START, optimiser.fresh()), schedule)]


@pytest.mark.parametrize("high", [4000, 2700])
def test_it_finds_what_scipy_finds(high):
    bounds = [(-1, high / 1000 - 2)] * START.size
    best = optimize.minimize(optimize.rosen, np.full(6, 0.2), jac=optimize.rosen_der, bounds=bounds)
    assert states(high)[-1].velocity.ravel() == pytest.approx(1000 * (best.x + 2), abs=5)


@pytest.mark.parametrize("last", [2, 5, 9, 20])
def test_the_line_search_tames_a_step_1000_times_too_long(last):
    found = states(step=20_000, schedule=replace(SCHEDULE, last=last))
    assert all(1000 <= s.velocity.min() <= s.velocity.max() <= 4000 for s in found)
    misfits = [rosenbrock(s.moments.base).misfit for s in found]
    assert misfits == sorted(misfits, reverse=True)
    assert rosenbrock(found[-1].velocity).misfit == misfits[-1]
    assert last < 9 or misfits[-1] < 0.8 * misfits[0]


def test_silent_data_move_nothing():
    found = states(objective=lambda *given: rosenbrock(*given, gain=0))
    assert np.array_equal(found[-1].velocity, START)


def test_it_resumes_between_any_two_trials():
    schedule = replace(SCHEDULE, last=14)
    unbroken = states(step=2000, schedule=schedule)
    assert any(state.moments.failures for state in unbroken)
    for state in unbroken[:-1]:
        loaded, _ = from_checkpoint(to_checkpoint(state, schedule), schedule)
        last = states(step=2000, schedule=schedule, state=loaded)[-1]
        assert np.array_equal(last.velocity, unbroken[-1].velocity)
