"""Seismic inversion that runs the same job on a laptop or a Ray cluster.

Names are imported when first used, so `import hpcfwi` loads neither torch nor Ray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcfwi.base import aliases
from hpcfwi.errors import InputError, Stopped

if TYPE_CHECKING:
    from hpcfwi import autograd
    from hpcfwi.datasets.acquisitions import simulate_gathers
    from hpcfwi.diffusion.prior import load_prior
    from hpcfwi.formats.models.model_files import read_model, write_model
    from hpcfwi.formats.seismic.pick_files import read_picks, write_picks
    from hpcfwi.formats.seismic.picks import Picks
    from hpcfwi.formats.seismic.shots import read_shots
    from hpcfwi.formats.seismic.trace_files import read_traces, write_traces
    from hpcfwi.formats.wells.checkshots import read_checkshots
    from hpcfwi.formats.wells.well_files import read_well
    from hpcfwi.inversion.fwi import Inversion, invert
    from hpcfwi.inversion.migration import migrate
    from hpcfwi.inversion.observed import read_recording
    from hpcfwi.inversion.state import InversionState
    from hpcfwi.networks import network
    from hpcfwi.poststack.api import invert_poststack
    from hpcfwi.poststack.model import load_impedance_model
    from hpcfwi.refraction.picking import pick_first_breaks
    from hpcfwi.refraction.tomography import tomography
    from hpcfwi.training.api import train_network, train_prior
    from hpcfwi.training.evaluation import evaluate_network
    from hpcfwi.training.trained import load_network
    from hpcfwi.waves.model import Model
    from hpcfwi.waves.modelling import gradient, simulate
    from hpcfwi.waves.openfwi import gradient_openfwi, simulate_openfwi
    from hpcfwi.waves.survey import Survey
    from hpcfwi.waves.wavelets import ricker
    from hpcfwi.workflows import plan, run

__version__ = "0.2.0"

aliases.install()

__all__ = [
    "InputError",
    "Inversion",
    "InversionState",
    "Model",
    "Picks",
    "Stopped",
    "Survey",
    "autograd",
    "evaluate_network",
    "gradient",
    "gradient_openfwi",
    "invert",
    "invert_poststack",
    "load_impedance_model",
    "load_network",
    "load_prior",
    "migrate",
    "network",
    "pick_first_breaks",
    "plan",
    "read_checkshots",
    "read_model",
    "read_picks",
    "read_recording",
    "read_shots",
    "read_traces",
    "read_well",
    "ricker",
    "run",
    "simulate",
    "simulate_gathers",
    "simulate_openfwi",
    "tomography",
    "train_network",
    "train_prior",
    "write_model",
    "write_picks",
    "write_traces",
]

_HOMES = {
    "Model": "waves.model",
    "Inversion": "inversion.fwi",
    "invert": "inversion.fwi",
    "InversionState": "inversion.state",
    "read_picks": "formats.seismic.pick_files",
    "read_recording": "inversion.observed",
    "Picks": "formats.seismic.picks",
    "Survey": "waves.survey",
    "evaluate_network": "training.evaluation",
    "gradient": "waves.modelling",
    "gradient_openfwi": "waves.openfwi",
    "invert_poststack": "poststack.api",
    "load_impedance_model": "poststack.model",
    "load_network": "training.trained",
    "load_prior": "diffusion.prior",
    "migrate": "inversion.migration",
    "network": "networks",
    "pick_first_breaks": "refraction.picking",
    "plan": "workflows",
    "read_checkshots": "formats.wells.checkshots",
    "read_model": "formats.models.model_files",
    "read_shots": "formats.seismic.shots",
    "read_traces": "formats.seismic.trace_files",
    "read_well": "formats.wells.well_files",
    "ricker": "waves.wavelets",
    "run": "workflows",
    "simulate": "waves.modelling",
    "simulate_gathers": "datasets.acquisitions",
    "simulate_openfwi": "waves.openfwi",
    "tomography": "refraction.tomography",
    "train_network": "training.api",
    "train_prior": "training.api",
    "write_model": "formats.models.model_files",
    "write_picks": "formats.seismic.pick_files",
    "write_traces": "formats.seismic.trace_files",
}


def __getattr__(name: str) -> Any:
    if name == "autograd":
        return import_module("hpcfwi.autograd")
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcfwi' has no attribute {name!r}")
    return getattr(import_module(f"hpcfwi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
