import numpy as np
import pytest
from scipy import optimize

import hpcfwi
from hpcfwi.inversion.evaluation import Evaluation
from hpcfwi.inversion.optimisers.background import aperture, background_weights
from hpcfwi.inversion.optimisers.lbfgs import Lbfgs, two_loop_recursion
from hpcfwi.inversion.optimisers.structured_lbfgs import StructuredLbfgs
from hpcfwi.inversion.parameterisation import Constraints
from hpcfwi.inversion.selection import Offsets
from hpcfwi.inversion.state import InversionState
from tests.inversion.toy import distance_to, loop_of, schedule_of, states_of

START = np.full((2, 3), 2200, "f4")


def rosenbrock(velocity):
    """Its minimum is at 3000 m/s."""
    x = velocity.ravel().astype("f8") / 1000 - 2
    gradient = optimize.rosen_der(x).reshape(1, *START.shape) / 1000
    return Evaluation(optimize.rosen(x), gradient.astype("f4"))


def states(high=4000, step=20, last=150, state=None, optimiser=Lbfgs):
    limits = Constraints(1000, high, START[:0])
    loop = loop_of(lambda model, _: rosenbrock(model.vp), optimiser, START, limits, step / 2200)
    return states_of(loop, schedule_of(last), state)


@pytest.mark.parametrize(
    ("optimiser", "high"), [(Lbfgs, 4000), (Lbfgs, 2700), (StructuredLbfgs, 4000)]
)
def test_it_finds_what_scipy_finds(optimiser, high):
    bounds = [(-1, high / 1000 - 2)] * START.size
    best = optimize.minimize(optimize.rosen, np.full(6, 0.2), jac=optimize.rosen_der, bounds=bounds)
    found = states(high, optimiser=optimiser)[-1].parameters["vp"]
    assert found.ravel() == pytest.approx(1000 * (best.x + 2), abs=5)


@pytest.mark.parametrize("optimiser", [Lbfgs, StructuredLbfgs])
def test_it_minimises_a_misfit_that_is_negative(optimiser):
    def objective(model, step):
        found = distance_to(vp=2500)(model, step)
        return found._replace(misfit=found.misfit - 1)

    loop = loop_of(objective, optimiser, START, Constraints(1000, 4000, START[:0]))
    assert states_of(loop, schedule_of(20))[-1].parameters["vp"] == pytest.approx(2500, abs=1)


def test_the_two_loop_recursion_against_scipy():
    random = np.random.default_rng(0)
    s, gradient = random.standard_normal((3, 7)), random.standard_normal(7)
    y = s * random.uniform(1, 2, 7)
    y *= (s[-1] @ y[-1]) / (y[-1] @ y[-1])  # so that H₀ is scaled by 1, as SciPy's is
    found = two_loop_recursion(gradient, zip(s, y, strict=True), np.copy)
    assert found == pytest.approx(optimize.LbfgsInvHessProduct(s, y).matvec(gradient))


@pytest.mark.parametrize("last", [2, 5, 9, 20])
def test_the_line_search_tames_a_step_1000_times_too_long(last):
    found = states(step=20_000, last=last)
    assert all(1000 <= s.variables.min() <= s.variables.max() <= 4000 for s in found)
    misfits = [rosenbrock(s.optimiser["accepted"]).misfit for s in found]
    assert misfits == sorted(misfits, reverse=True)
    assert rosenbrock(found[-1].variables).misfit == misfits[-1]
    assert last < 9 or misfits[-1] < 0.8 * misfits[0]


@pytest.mark.parametrize("optimiser", [Lbfgs, StructuredLbfgs])
def test_it_resumes_between_any_two_trials(optimiser):
    keys = {"step": 2000, "last": 14, "optimiser": optimiser}
    unbroken = states(**keys)
    assert any(s.optimiser.get("failures") or s.optimiser.get("length", 1) < 1 for s in unbroken)
    for state in unbroken[:-1]:
        loaded = InversionState.from_checkpoint(state.to_checkpoint())
        assert np.array_equal(states(**keys, state=loaded)[-1].variables, unbroken[-1].variables)


def test_the_aperture_peaks_at_the_midpoint_and_ends_with_the_line():
    survey = hpcfwi.Survey([(0, 1000)], [(0, 200), (0, 600)], hpcfwi.ricker(5, 50, 0.004), 0.004)
    whole, near = (aperture(survey, Offsets(max=most), (5, 121), 10) for most in (None, 500))
    assert whole[[0, 20, 40, 60, 100, 120]].tolist() == [0, 0, 60, 80, 0, 0]
    assert (near.argmax(), near.max()) == (80, 40)
    weights = background_weights(np.ones((50, 121), bool), whole)
    assert weights[15, [10, 60, 110]].tolist() == [0, 1, 0]
