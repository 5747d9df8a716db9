"""The report of an `invert` job: first the models and the images, then the fit to the data."""

from collections.abc import Iterator
from typing import Any

from hpcfwi.report import figures
from hpcfwi.report.sections import Section
from hpcfwi.report.sections.invert import fit, gathers, refraction
from hpcfwi.report.sections.invert.models import RunModels
from hpcfwi.report.sections.invert.profiles import profiles
from hpcfwi.storage.runs import RunFolder


def sections(folder: RunFolder, summary: dict[str, Any]) -> Iterator[Section]:
    """Yield the figures of an inversion. An unfinished one shows its last checkpoint."""
    yield from refraction.sections(folder, summary)
    if summary.get("budget") == 0:  # the run stopped after its tomography
        return
    models, choices = RunModels.read(folder, summary), summary["choices"]
    if models is None:
        return
    arrays = fit.read(folder) if models.done else None
    if arrays:
        yield fit.table(arrays)
    yield models.velocity()
    yield from models.other_parameters()
    yield profiles(models)
    yield from models.images()
    if models.done:
        yield from gathers.sections(folder, choices)
    if arrays:
        yield fit.by_shot_and_offset(arrays)
        yield fit.spectra(arrays, [band["cutoff_hz"] for band in choices["bands"]])
    if models.done and "band_dt" in choices:
        caption = "One estimate for each shot, within the last band. They should look alike."
        yield Section("Wavelet", figures.wavelets(folder.array("wavelets"), choices["dt"]), caption)
    if rows := folder.metrics():
        plots = {"relative misfit": ["relative_misfit"]}
        plots |= {"MAE (m/s)": ["mae"]} if "mae" in rows[0] else {}
        caption = (
            "The job's misfit for each batch of shots, over that of a silent simulation. With "
            "least squares it is ‖r‖²/‖d‖². The Cauchy norm ends near 0.3 to 0.5 in a good fit."
        )
        yield Section("Curves", figures.curves(rows, "shot_gradients", plots, "band_hz"), caption)
