"""The multiscale schedule: the frequency band, the shots and the step length of each iteration.

The inversion begins with low frequencies, whose misfit has few local minima, and widens the band
in stages. Each iteration uses a batch of the shots, as in stochastic gradient descent.

References:
    Bunks, Saleck, Zaleski and Chavent (1995), Multiscale seismic waveform inversion, Geophysics
    60(5), doi:10.1190/1.1443880.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.waves.wavelets import frequency_at

# Found by experiment.
_BAND_RATIO = 1.5  # between the cut-offs of successive bands
_LAST_BAND_WEIGHT = 4  # the last band gets this many times the iterations of each other band
_FIRST_BAND_ENERGY = 0.001  # the share of the wavelet's energy below the first cut-off


@dataclass(frozen=True)
class Step:
    """What one iteration is to do.

    A *round* is a run of iterations after which the prior corrects the model.

    Attributes:
        iteration: Its number, counted from 0.
        band: The index of its frequency band.
        shots: The indices of the shots in its batch.
        length: The step length, as a share of the optimiser's full step. It is 1 until the last
            band, and falls to 0 through that band along a squared cosine.
        progress_before: The share of the schedule that is done before this iteration, from 0 to 1.
        progress: The same share after it.
        round_length: If it ends a round, the number of iterations in that round; otherwise 0.
        progress_before_round: If it ends a round, the progress at the start of that round.
        ends_line_search: Whether it ends a round, a band or the run. An optimiser with a line
            search must then return its best model so far, and not a further trial.
        early_arrivals: Whether it fits only the early arrivals and the narrow angles.
    """

    iteration: int
    band: int
    shots: list[int]
    length: float
    progress_before: float
    progress: float
    round_length: int = 0
    progress_before_round: float = 0
    ends_line_search: bool = False
    early_arrivals: bool = False


@dataclass(frozen=True)
class Schedule:
    """The iterations `first` up to `last`, which share the progress from `progress` to 1 evenly.

    A fresh run starts at iteration 0 and progress 0. A run whose budget was raised starts from the
    progress that it had made, so it never returns to a band that it has left.

    Attributes:
        shots: The indices of the shots to fit.
        batch: The number of shots in one iteration.
        bands: The number of frequency bands.
        seed: Seeds the order of the shots.
        last: The number of iterations in the whole run.
        first: The iteration from which this schedule applies.
        progress: The progress at iteration `first`.
        round_length: The number of iterations in a round, or 0 for no rounds.
        shortest_last_round: A last round with fewer iterations is joined to the round before.
        early_arrivals: That of every step.
    """

    shots: Sequence[int]
    batch: int
    bands: int
    seed: int
    last: int
    first: int = 0
    progress: float = 0.0
    round_length: int = 0
    shortest_last_round: int = 1
    early_arrivals: bool = False

    @property
    def last_band_begins(self) -> float:
        """The progress at which the last band begins."""
        return (self.bands - 1) / (self.bands - 1 + _LAST_BAND_WEIGHT)

    def progress_at(self, iteration: int) -> float:
        """Return the share of the schedule that is done before `iteration`."""
        share = (iteration - self.first) / (self.last - self.first)
        return 1 - (1 - self.progress) * (1 - share)

    def band_at(self, iteration: int) -> int:
        """Return the index of the frequency band of `iteration`."""
        middle = (self.progress_at(iteration) + self.progress_at(iteration + 1)) / 2
        return min(int(middle * (self.bands - 1 + _LAST_BAND_WEIGHT)), self.bands - 1)

    def steps(self, start: int = 0) -> Iterator[Step]:
        """Yield the steps from iteration `start` on."""
        for iteration in range(start, self.last):
            before, after = self.progress_at(iteration), self.progress_at(iteration + 1)
            in_last_band = max(before - self.last_band_begins, 0) / (1 - self.last_band_begins)
            band, round_length = self.band_at(iteration), self._round_ended_by(iteration)
            ends_band = after == 1 or self.band_at(iteration + 1) != band
            yield Step(
                iteration=iteration,
                band=band,
                shots=self._batch_at(iteration),
                length=math.cos(math.pi / 2 * in_last_band) ** 2,
                progress_before=before,
                progress=after,
                round_length=round_length,
                progress_before_round=self.progress_at(iteration + 1 - round_length),
                ends_line_search=bool(round_length) or ends_band,
                early_arrivals=self.early_arrivals,
            )

    def _round_ended_by(self, iteration: int) -> int:
        """Return the length of the round that `iteration` ends, or 0 if it ends none."""
        if not self.round_length:
            return 0
        done, left = (iteration - self.first) % self.round_length + 1, self.last - iteration - 1
        is_full = done == self.round_length and left >= self.shortest_last_round
        return done if is_full or not left else 0

    def _batch_at(self, iteration: int) -> list[int]:
        """Draw one shot from each of `batch` stretches of the line (stratified sampling).

        So every batch illuminates the whole model. Each stretch is gone through in a random
        order, and is shuffled again once all its shots have been used.
        """
        chosen = []
        for k, stretch in enumerate(np.array_split(np.asarray(self.shots), self.batch)):
            epoch, place = divmod(iteration, len(stretch))
            order = np.random.default_rng([self.seed, k, epoch]).permutation(stretch)
            chosen.append(int(order[place]))
        return chosen


def default_cutoffs(
    wavelet: Array, dt: float, lowest: float = 0, highest: float = math.inf, signal: float = 0
) -> list[float]:
    """Choose the low-pass cut-offs of the bands from the wavelet's spectrum.

    They rise geometrically, by about a factor of 1.5, from the frequency below which the wavelet
    has 0.1 % of its energy to that below which it has 99 %. The last one is then raised by another
    factor of 1.5 to pass the whole wavelet, whose faint top is what places the interfaces.

    Args:
        wavelet: The `(time,)` source wavelet.
        dt: Its sample interval, in s.
        lowest: The first cut-off is raised to this, in Hz, as long as that leaves two octaves.
        highest: No cut-off lies above this, in Hz.
        signal: The first cut-off is at least this, in Hz, since there is only noise below.

    Returns:
        The cut-offs in Hz, from low to high. They span at most four octaves before the last is
        raised, and the first has at least two periods within the record.
    """
    high = min(frequency_at(0.99, wavelet, dt), highest)
    low = max(frequency_at(_FIRST_BAND_ENERGY, wavelet, dt), high / 16, 2 / (len(wavelet) * dt))
    low = min(max(low, min(lowest, high / 4), signal), high)
    cutoffs = np.geomspace(high, low, 1 + round(math.log(high / low, _BAND_RATIO)))[::-1]
    cutoffs[-1] = min(_BAND_RATIO * high, highest)
    return [float(f"{cutoff:.3g}") for cutoff in cutoffs]
