"""Generated refraction lines, from a hammer spread to a crustal profile, with known answers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfilt

import hpcfwi
from benchmarks.land.eikonal import first_arrivals

# The station interval in m, channels, stations per shot, the layers' velocities in m/s, the depths
# of their bases and the relief in station intervals, and the dominant frequency in Hz.
LINES = {
    "soil": (0.5, 48, 4, (150, 600, 1800), (2, 7), 1, 90),
    "water table": (2, 48, 6, (350, 1600, 2600), (2, 8), 0, 60),
    "hillside": (5, 24, 4, (500, 1200, 4200), (1, 3.5), 3, 45),
    "bedrock": (3, 72, 6, (400, 900, 5000), (1.5, 4), 4, 70),
    "statics": (25, 96, 8, (700, 2000, 3200), (1, 9), 5, 25),
    "crust": (500, 80, 10, (2500, 4800, 6200), (2.5, 10), 2, 6),
}


@dataclass
class Line:
    velocity: Callable  # of z and x
    ground: Callable  # of x
    exact: hpcfwi.Picks  # one for every trace, shot by shot
    channels: int
    frequency: float


def line(name, seed=0):
    """Three layers with gradients and undulating bases, under rolling ground."""
    interval, channels, every, speeds, bases, relief, frequency = LINES[name]
    rng, length = np.random.default_rng([seed, channels, every]), interval * (channels - 1)

    def undulation(share):
        values = gaussian_filter1d(rng.normal(size=400), 400 * share)
        values = (values - values.mean()) / np.ptp(values)
        return lambda x: np.interp(x, np.linspace(0, length, 400), values)

    hills, changes = undulation(0.06), [undulation(share) for share in (0.03, 0.05, 0.1)]

    def ground(x):
        return relief * interval * hills(x)

    def velocity(z, x):
        below = (z - ground(x)) / interval
        v = speeds[0] * (1 + 0.3 * changes[2](x)) * (1 + 0.3 * (below / bases[0]).clip(0, 1))
        for speed, base, change in zip(speeds[1:], bases, changes, strict=False):
            under = below - base * (1 + 0.8 * change(x))
            v = v + (speed * (1 + 0.01 * under) - v) * (0.5 + under / 0.4).clip(0, 1)
        return v

    along = interval * np.arange(channels)
    shots = interval * (np.arange(0, channels + 1, every) - 0.5)
    x = np.stack(np.meshgrid(shots, along, indexing="ij")).reshape(2, -1)
    picks = hpcfwi.Picks(*np.stack([ground(x), x], axis=-1), np.zeros(x.shape[1]))
    times = first_arrivals(velocity, ground, picks, length / 3, columns=500)
    return Line(velocity, ground, picks.replace(times=times), channels, frequency)


def noisy_picks(line, seed=0):
    """Picks with errors of 2 % of the median time: random, by shot, and 1 % of gross ones."""
    rng, picks = np.random.default_rng(seed), line.exact
    errors = rng.normal(size=len(picks)) + 0.5 * rng.normal(size=len(picks))[picks.shots]
    errors += 10 * rng.normal(size=len(picks)) * (rng.random(len(picks)) < 0.01)
    return picks.replace(times=picks.times + 0.02 * np.median(picks.times) * errors)


def records(line, ratio=10, seed=0):
    """The survey, its gathers and each shot's trigger error in s.

    A causal first arrival fades with offset to `ratio` times the noise. Stronger refractions and
    ground roll follow it, and an air wave may precede it. Some traces are dead, noisy or reversed,
    and every fifth shot is triggered early.
    """
    rng, picks, period = np.random.default_rng(seed), line.exact, 1 / line.frequency
    dt = period / rng.choice([20, 40, 100])
    offsets, first = picks.offsets, picks.times
    t = np.arange(0, 4 * first.max() + 4 * period, dt)[:, None]
    delays = np.where(np.arange(picks.shots.max() + 1) % 5 == 2, period, 0) * rng.uniform(0.5, 2)

    peak, rise = ((0.5, 1), (0.8, 2))[seed % 2]  # of the envelope: impulsive, or emergent

    def arrival(times, period):
        cycles = ((t - times - delays[picks.shots]) / period).clip(0)
        return np.sin(2 * np.pi * cycles) * (cycles / peak * np.exp(1 - cycles / peak)) ** rise

    far = offsets / offsets.max()
    periods, slowest = period * (0.7 + 0.5 * far), np.median((offsets / first)[far < 0.03])
    traces = arrival(first, periods) + 2.5 * arrival(1.1 * first + 0.8 * period, 1.2 * periods)
    traces += 12 * arrival(first + offsets / slowest + period / 2, 2.5 * period)
    traces += 0.3 * arrival(offsets / 340, period / 5)
    traces *= (far + 0.03) ** -1.3 * rng.lognormal(0, 0.3, len(picks))
    band = butter(2, [0.2 / period, 3 / period], "bandpass", fs=1 / dt, output="sos")
    noise = sosfilt(band, rng.normal(size=(2 * len(t), len(picks))), axis=0)[len(t) :]
    rumble = gaussian_filter1d(rng.normal(size=noise.shape), period / dt, axis=0)
    noise = noise / noise.std() + 2 * rumble / rumble.std() + 0.3 * rng.normal(size=noise.shape)
    traces += noise / ratio * np.where(rng.random(len(picks)) < 0.03, 30, 1)
    traces *= rng.choice([1, -1, 0], len(picks), p=[0.96, 0.02, 0.02])
    gathers = traces.reshape(len(t), -1, line.channels).transpose(1, 0, 2)
    stations = picks.sources[:: line.channels], picks.receivers[: line.channels]
    return hpcfwi.Survey(*stations, np.zeros(len(t)), dt), gathers, delays


def model_error(line, tomogram):
    """The mean of |ln(v / true v)| over the cells down to an eighth of the line's length."""
    model = tomogram.model
    z, x = np.reshape(model.origin, (2, 1, 1)) + model.spacing * np.indices(model.shape)
    below = z - line.ground(x)
    errors = abs(np.log(model.vp / line.velocity(z, x)))
    return errors[(below >= 0) & (below < np.ptp(x) / 8)].mean()
