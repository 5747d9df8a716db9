"""Lines with analytic first arrivals."""

import numpy as np

import hpcfwi


def pairs(sources, receivers):
    """Picks of time zero from each `(z, x)` source to each receiver."""
    count = len(sources) * len(receivers)
    stations = np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))
    return hpcfwi.Picks(*stations, np.zeros(count))


def spread(interval=2.0, slope=0.0, channels=24, every=4):
    """Shots between the receivers, on ground that falls by `slope`."""
    receivers, sources = np.arange(channels), np.arange(0, channels + 1, every) - 0.5
    return pairs(*(interval * np.outer(x, [slope, 1]) for x in (sources, receivers)))


def diving(picks, top, gradient):
    """The times where the velocity grows linearly with the distance from a plane ground."""
    return picks.replace(times=2 / gradient * np.arcsinh(gradient * picks.offsets / (2 * top)))


def marine():
    """A streamer over 200 m of water on 2500 m/s: the direct wave, and then the head wave."""
    picks = pairs([(8, x) for x in range(0, 3001, 500)], [(12, x) for x in range(50, 3000, 100)])
    head = picks.offsets / 2500 + 380 * np.sqrt(1500.0**-2 - 2500.0**-2)
    return picks.replace(times=np.minimum(picks.offsets / 1500, head))


def records(picks, channels=24, period=0.016, delays=0.0, seed=0):
    """A survey, and noisy gathers in which stronger ground roll follows a causal first arrival."""
    dt, rng = period / 32, np.random.default_rng(seed)
    t = dt * np.arange(320)[:, None] - delays

    def arrival(times, period):
        cycles = ((t - times) / period).clip(0)
        return np.sin(2 * np.pi * cycles) * cycles * np.exp(2 - 2 * cycles)

    traces = arrival(picks.times, period) + 8 * arrival(2 * picks.times + period, 2 * period)
    traces += 0.05 * rng.normal(size=traces.shape)
    stations = picks.sources[::channels], picks.receivers[:channels]
    gathers = traces.reshape(len(t), -1, channels).transpose(1, 0, 2)
    return hpcfwi.Survey(*stations, np.zeros(len(t)), dt), gathers
