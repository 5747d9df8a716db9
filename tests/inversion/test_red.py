import numpy as np
import pytest

from hpcfwi.inversion.red import Red
from hpcfwi.inversion.schedule import Step

ROWS = np.indices((64, 64))[0]
BLOCKS = np.where(ROWS > 30, 3000.0, 2000.0)
BEDS = 2500 + 300 * np.sin(ROWS)


def removed(truth, progress=0.5, doubt=0, **keys):
    """The shares of a uniform error that the simulated and the raw model lose to an oracle."""
    step = Step(39, progress, 0, [0], 1.0, range(0), closes=4)
    red = Red(lambda *_: truth, 0.3, **keys)
    velocity, error = red.correct(truth * np.exp(0.1), 0 * truth, step, doubt)
    left = np.log(velocity / truth)
    return 1 - left.mean() / 0.1, 1 - (left + error).mean() / 0.1


def test_the_denoiser_is_trusted_among_blocks_and_where_data_are_doubtful():
    beds, doubted, blocks = removed(BEDS)[1], removed(BEDS, doubt=0.1)[1], removed(BLOCKS)[1]
    assert 0 < 10 * beds < doubted < blocks < 0.1


def test_the_simulated_model_is_ahead_of_the_raw_one():
    simulated, raw = removed(BLOCKS)
    assert simulated == pytest.approx(raw + 0.5)
    assert removed(BLOCKS, looks_ahead=False) == pytest.approx((raw, raw))


def test_the_result_is_denoised_once_more_without_moving_the_raw_model():
    assert removed(BLOCKS, progress=1) == pytest.approx((1, removed(BLOCKS)[1]))
