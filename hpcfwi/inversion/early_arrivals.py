"""The part of a marine gather that acoustic and elastic waves share, and when to fall back on it.

Waves that meet a hard sea floor at wide angles lose energy to S waves. In an acoustic simulation
they stay trapped in the water, and are the strongest events of the gather. To be rid of them, an
acoustic inversion of such data slows the rock down, and ends worse than it began.

S waves matter less in two parts of the gather. What arrives up to the sea floor's first reflection,
such as the diving waves, keeps its travel time. Reflections at narrow angles keep their size too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.geology.rocks import WATER_VELOCITY
from hpcfwi.inversion.sea_floor import SeaFloor
from hpcfwi.waves.survey import Survey
from hpcfwi.waves.wavelets import peak_frequency

# Found by experiment.
_PERIODS_AFTER_FLOOR, _TAPER_PERIODS = 3, 1.25
_NARROW_ANGLE = 0.4  # the sine of the angle in the water
CHECK_AT = 0.4  # the share of the budget after which the fit is judged
MOST_UNEXPLAINED = 0.25  # the share of the signal that may then be left


@dataclass(frozen=True)
class EarlyArrivals:
    """A mute of the wide-angle waves that follow the sea floor's reflection.

    Attributes:
        water_depths: The `(shot,)` depth of the sea floor under each source, in m.
        period: That of the wavelet's peak frequency, in s.
    """

    water_depths: Array
    period: float

    @classmethod
    def of(cls, survey: Survey, floor: SeaFloor, spacing: float) -> Self:
        """Design the mute for a survey in the model's coordinates."""
        columns = np.rint(survey.sources[:, 1:] / spacing).astype(int)
        columns = columns.clip(0, np.array(floor.depth.shape) - 1)
        return cls(floor.depth[tuple(columns.T)], 1 / peak_frequency(survey.wavelet, survey.dt))

    def weights(self, times: Array, survey: Survey, shot: int) -> Array:
        """Return a shot's `(time, receiver)` weights from 0 to 1, for `times` in s."""
        source, receivers = survey.sources[shot], survey.receivers[shot]
        offsets = np.linalg.norm(receivers[:, 1:] - source[1:], axis=1)
        down_and_up = 2 * self.water_depths[shot] - source[0] - receivers[:, 0]
        reflection = np.hypot(offsets, down_and_up) / WATER_VELOCITY
        early = reflection + _PERIODS_AFTER_FLOOR * self.period - times[:, None]
        narrow = _NARROW_ANGLE * times[:, None] - offsets / WATER_VELOCITY
        inside = np.maximum(early, narrow) / (_TAPER_PERIODS * self.period)
        return (np.sin(np.pi / 2 * inside.clip(0, 1)) ** 2).astype(np.float32)
