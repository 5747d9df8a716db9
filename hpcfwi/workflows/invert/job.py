"""The keys of `kind: invert`: its files, and the settings of the inversion."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator, Discriminator, Tag

from hpcfwi.base.settings import Index, Location, Settings
from hpcfwi.formats.models.settings import Velocity
from hpcfwi.inversion.observed import ShotFile
from hpcfwi.inversion.settings import InversionSettings
from hpcfwi.inversion.start_models import Start
from hpcfwi.workflows.invert.wells import SonicLog
from hpcfwi.workflows.waves import WaveJob

Observed = Annotated[
    Annotated[Location, Tag("<path>")] | Annotated[ShotFile, Tag("<file>")],
    Discriminator(
        lambda v: "<file>" if isinstance(v, Mapping | ShotFile | list | tuple) else "<path>"
    ),
]


def _within_a_lifetime(shot_gradients: int) -> int:
    if shot_gradients > 10**11:
        raise ValueError(
            f"{shot_gradients:,} would take centuries. A few hundred per shot are usual"
        )
    return shot_gradients


class Budget(Settings):
    """How much work an inversion may do. Raising it continues a run."""

    shot_gradients: Annotated[Index, AfterValidator(_within_a_lifetime)] | None = None
    """The gradients of one shot that may be computed, with line searches. By default there are 60
    per shot, or 150 iterations if that is more. Without `shots_per_batch`, four shots or more get
    at least 600. With `start.picks`, 0 stops after the tomography."""


class _InvertFiles(WaveJob):
    free_keys = "wells", "migration"

    observed: Observed
    """Shot records in SEG-Y, SU, SEG-2 or RSF, as a file, a folder, a pattern or a list; or the
    output of a `simulate` job."""
    start: Start
    """The start model: a file, first-arrival tomography, or a velocity that grows with depth."""
    truth: Velocity | None = None
    """The true model on the start's grid, for scores only. By default it is the simulated one."""
    wells: tuple[SonicLog, ...] = ()
    """Sonic logs, for the report and the scores only. They may be added to a finished run."""
    budget: Budget = Budget()
    """How much work the inversion may do."""
    migration: bool = True
    """Whether to migrate the data with the start and with the result, and to map the illumination.
    That takes 2.5 to 3 gradients per shot, beyond the budget. A sweep's trials never do."""


class InvertJob(InversionSettings, _InvertFiles):
    """Full-waveform inversion of shot gathers for a velocity model."""
