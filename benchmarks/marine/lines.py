"""The marine lines by name, each with its shot records, its start model, its job and its score.

Settings are chosen on the lines of `TUNING`. Those of R and R-wide are for tests only.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.common import data
from benchmarks.marine import recorder
from benchmarks.marine.earths import Basin, Earth, Rocks, from_velocity, resampled, under_water
from benchmarks.marine.recorder import Acquisition

SPACING = 20  # m, for which the surveys are designed
TUNING_SHAPE, TUNING_SURVEY = (90, 260), Acquisition(shots=20, cable=3200, seconds=3.2)

TUNING_BASINS = {
    "gentle": Basin(
        11,
        (300, 300),
        (1600, 2900),
        Rocks(1750, (1.8, 3), 0.98),
        contrast=0.025,
        folds=70,
        tilt=-0.04,
    ),
    "faulted": Basin(
        12,
        (260, 260),
        (1800, 4200),
        Rocks(1950, (1.7, 1.7)),
        contrast=0.12,
        thickness=80,
        folds=230,
        faults=3,
        lens=-0.28,
        tilt=0.1,
    ),
    "hard-floor": Basin(
        13,
        (90, 210),
        (2500, 4300),
        Rocks(2200, (1.85, 1.85), 1.03),
        contrast=0.07,
        folds=120,
        faults=1,
        roughness=14,
    ),
    "thin-beds": Basin(
        15,
        (380, 380),
        (1650, 3900),
        Rocks(1950, (1.7, 1.8), scatter=0.05),
        contrast=0.12,
        thickness=45,
        folds=240,
        faults=4,
        tilt=-0.07,
    ),
    "deep-water": Basin(
        14, (760, 860), (1580, 3000), Rocks(1500, (1.9, 2.4), 0.95), contrast=0.06, folds=110
    ),
}
# The rows and columns of Overthrust, the rows of water, the factor on the top's velocity beside
# the base's, and the rocks.
OVERTHRUST_PARTS = {
    "overthrust-flank": (np.s_[20:100, :208], 18, 0.55, Rocks(1850, (1.75, 2.2))),
    "overthrust-thrust": (np.s_[28:121, 193:], 11, 0.75, Rocks(2100, (1.7, 2.0), 1.02, 0.06)),
}
TUNING = *OVERTHRUST_PARTS, *TUNING_BASINS

WIDE_SHAPE, WIDE_SURVEY = (120, 400), Acquisition(shots=24, cable=4800, seconds=4.4)
WIDE_BASINS = {
    "shelf": Basin(
        101, (200, 240), (1650, 3200), Rocks(1900), contrast=0.03, thickness=140, folds=60
    ),
    "soft-mud": Basin(
        102,
        (420, 380),
        (1545, 2700),
        Rocks(1450, deep_density=0.96),
        contrast=0.035,
        thickness=60,
        folds=90,
        lens=-0.12,
    ),
    "carbonate-bank": Basin(
        103,
        (150, 70),
        (2900, 4400),
        Rocks(2300, deep_density=1.02, scatter=0.03),
        contrast=0.08,
        thickness=150,
        folds=100,
        tilt=-0.03,
    ),
    "slope": Basin(
        104,
        (250, 900),
        (1700, 3500),
        Rocks(1650, scatter=0.05),
        contrast=0.05,
        folds=130,
        faults=2,
        roughness=20,
    ),
    "abyssal": Basin(
        105,
        (1150, 1100),
        (1620, 3100),
        Rocks(1600, deep_density=1.03),
        contrast=0.05,
        thickness=110,
        folds=100,
        lens=0.2,
        tilt=0.04,
    ),
    "rift": Basin(
        106,
        (340, 300),
        (1900, 4200),
        Rocks(2050, deep_density=0.98),
        contrast=0.09,
        thickness=120,
        folds=200,
        faults=5,
        tilt=-0.06,
    ),
}


class Published(NamedTuple):
    """How a published model becomes a line of R-wide, whose survey is scaled with its cells.

    Attributes:
        spacing: The size in m of the cells to which it is resampled.
        rocks: The laws of density and vs.
        columns: The part that is kept, in the file's cells.
        water_rows: The rows of water that are added on top.
        salt_above: The velocity in m/s above which a cell is salt.
    """

    spacing: int
    rocks: Rocks
    columns: slice = np.s_[:]
    water_rows: int = 0
    salt_above: float = np.inf


PUBLISHED = {
    "bp-gas": Published(12, Rocks(1850)),
    "bp2004-centre": Published(18, Rocks(2000), water_rows=16, salt_above=4600),
    "bp2004-tooth": Published(60, Rocks(1750), salt_above=4600),
    "seam1-shallow-salt": Published(30, Rocks(1600), np.s_[280:1000], salt_above=3800),
}
WIDE = *PUBLISHED, *WIDE_BASINS


class Line(NamedTuple):
    """A recorded line.

    Attributes:
        shots: The path of the SEG-Y file.
        start: The `(z, x)` start model of vp, in m/s.
        truth: The true vp, vs and density, on the start's grid.
    """

    shots: str
    start: np.ndarray
    truth: Earth

    @property
    def keys(self):
        """The keys of an `invert` job that the protocol gives. All others keep their defaults."""
        start = recorder.cached("start.npy", [self.start], lambda path: np.save(path, self.start))
        spacing, water_rows = self.truth.spacing, int(self.truth.water.sum(axis=0).min())
        return {
            "kind": "invert",
            "observed": self.shots,
            "start": {"path": str(start), "spacing": spacing, "origin": dict(recorder.ORIGIN)},
            "fixed_above": (water_rows - 0.5) * spacing,
            "physics": {"free_surface": True},
        }

    @property
    def scored(self):
        """A mask of the rock in the upper 72 % of the rows and the middle 80 % of the columns.

        For protocol R, these are rows 22 to 124 and columns 50 to 449.
        """
        rows, columns = self.start.shape
        mask = np.zeros((rows, columns), bool)
        mask[: round(0.72 * rows), columns // 10 : columns - columns // 10] = True
        return mask & ~self.truth.water

    def mae(self, vp):
        return float(np.abs(vp - self.truth.vp)[self.scored].mean())

    def error_left(self, vp):
        """The MAE of a result over that of the start."""
        return self.mae(vp) / self.mae(self.start)


def line(name, physics="density", refinement=1):
    """Return a line, and record it first if it is not in the cache.

    Args:
        name: One of `TUNING` or `WIDE`, or "marmousi2" for protocol R.
        physics: Of the data: `scalar`, `density` or `elastic`.
        refinement: Records one of `TUNING_BASINS` on a grid that is so many times finer. The start
            and the truth stay the same.

    Example:
        ```python
        gentle = line("gentle", "density")
        hpcfwi.run(gentle.keys | {"output": "run", "compute": {"workers": 1}})
        gentle.error_left(np.load("run/velocity.npy"))
        ```
    """
    truth, acquisition = design(name)
    earth = truth
    if refinement > 1:
        earth = TUNING_BASINS[name].earth(TUNING_SHAPE, SPACING, refinement)
    start = truth.smoothed_mean()
    if name == "marmousi2":
        start = np.where(truth.water, truth.vp, marmousi2("_start_1d").vp)
    return Line(str(recorder.recorded(name, earth, physics, acquisition, refinement)), start, truth)


def design(name):
    """The true model and the survey of a line."""
    if name == "marmousi2":
        return marmousi2(), Acquisition()
    if name in TUNING_BASINS:
        return TUNING_BASINS[name].earth(TUNING_SHAPE, SPACING), TUNING_SURVEY
    if name in WIDE_BASINS:
        return WIDE_BASINS[name].earth(WIDE_SHAPE, SPACING), WIDE_SURVEY
    if name in PUBLISHED:
        recipe = PUBLISHED[name]
        return published(name, recipe), WIDE_SURVEY.scaled(recipe.spacing / SPACING)
    return overthrust(*OVERTHRUST_PARTS[name]), TUNING_SURVEY


def marmousi2(suffix=""):
    models = np.load(data("models/marmousi2-elastic.npz"))
    return Earth(*(models[name + suffix] for name in ("vp", "vs", "rho")), float(models["spacing"]))


def overthrust(part, water_rows, top_factor, rocks):
    """A part of the Overthrust model, with a compaction trend, rescaled to 1600 to 4500 m/s."""
    rows, columns = TUNING_SHAPE
    vp = resampled(np.load(data("models/overthrust.npz"))["vp"][part], (rows - water_rows, columns))
    compacted = vp * np.linspace(top_factor, 1, len(vp))[:, None]
    scaled = np.interp(compacted, [compacted.min(), compacted.max()], [1600, 4500])
    trend = under_water(scaled / vp, water_rows, 1)
    return from_velocity(under_water(scaled, water_rows), SPACING, rocks, trend=trend)


def published(name, recipe):
    model = np.load(data(f"models/{name}.npz"))
    part = model["vp"][:, recipe.columns]
    shape = np.rint(np.array(part.shape) * model["spacing"] / recipe.spacing).astype(int)
    vp = under_water(resampled(part, shape), recipe.water_rows)
    return from_velocity(vp, recipe.spacing, recipe.rocks, recipe.salt_above)
