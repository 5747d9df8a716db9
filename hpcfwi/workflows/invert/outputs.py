"""The arrays that an `invert` job writes into its run folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.formats.arrays.numpy_files import write_npz
from hpcfwi.formats.arrays.stored_array import BlockStream
from hpcfwi.formats.models.depth_traces import traces_of
from hpcfwi.formats.seismic.segy.writer import write_segy
from hpcfwi.inversion.imaging import Imaging
from hpcfwi.inversion.observed import FieldGathers
from hpcfwi.inversion.problem import InverseProblem
from hpcfwi.inversion.result import InversionResult
from hpcfwi.storage.runs import RunFolder
from hpcfwi.waves.model import Model
from hpcfwi.workflows.invert.inputs import InvertInputs

_FILE_NAMES = {"vs": "vs", "rho": "density"}  # by their names in a `Model`


@dataclass(frozen=True)
class InvertOutputs:
    """Writes each stage's files.

    Attributes:
        folder: The run folder.
        given: The job's inputs.
        problem: Its inverse problem.
    """

    folder: RunFolder
    given: InvertInputs
    problem: InverseProblem

    @property
    def varying(self) -> Sequence[str]:
        """Those of `vs` and `rho` that are inverted for or tied to vp."""
        return self.problem.earth.rock.varying

    def write_start(self) -> None:
        """Write what the report of an unfinished run needs beside a checkpoint."""
        given, start = self.given, self.problem.start
        arrays = {"start": given.start.vp, "topography": start.topography, "truth": given.truth}
        if given.wells:
            arrays["wells"] = np.stack([log.velocity for log in given.wells])
        self._write(arrays)

    def write_result(self, result: InversionResult) -> None:
        """Write the models, and how they fit the data."""
        given, recording = self.given, self.given.recording
        models = {"velocity": result.model.vp}
        arrays = {
            "comparison": result.gathers,
            "wavelets": result.wavelets,
            "spread": result.spread,
        }
        for key in self.varying:
            name = _FILE_NAMES[key]
            models[name] = result.model.parameters[key]
            arrays[f"start_{name}"] = self.problem.start.parameters[key]
            if given.truth is recording.truth:
                arrays[f"true_{name}"] = getattr(recording, f"true_{name}")
        self._write(models | arrays)
        if isinstance(recording.gathers, FieldGathers):
            self._write_segy(models)
        fit = {name: BlockStream.of(values) for name, values in result.fit.arrays().items()}
        write_npz(self.folder.path("fit.npz"), fit)

    def write_images(self, imaging: Imaging, result: Model) -> None:
        """Migrate with the start and with the result, and map the illumination."""
        before, after = imaging.images(self.problem.start, result)
        images = {"start_image": before, "image": after}
        self._write(images | {"illumination": imaging.illumination(result)})
        self._write_segy(images)

    def _write(self, arrays: Mapping[str, Array | None]) -> None:
        for name, array in arrays.items():
            if array is not None:
                self.folder.write_array(name, array)

    def _write_segy(self, arrays: Mapping[str, Array]) -> None:
        grid = self.given.grid
        for name, array in arrays.items():
            url = self.folder.path(f"{name}.sgy")
            traces = traces_of(array, grid.spacing, url, grid.columns, grid.top)
            write_segy(url, traces, traces.blocks(), grid.notes())
