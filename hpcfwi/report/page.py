"""The HTML page of a report. Jinja escapes every value, so users' text cannot become markup."""

import base64

import jinja2

from hpcfwi.base import files
from hpcfwi.base.progress import describe, duration, plain
from hpcfwi.report.figures import ENERGY_MISFIT, NORM_MISFIT, png
from hpcfwi.report.sections import sections_of
from hpcfwi.storage.runs import RunFolder

_SCORE_LABELS = {"mae": "MAE (m/s)", "rmse": "RMSE (m/s)", "ssim": "SSIM"}
# The same key can mean different things in the summaries of different job kinds.
_SCORE_LABELS_BY_KIND = {
    "invert": {
        "relative_misfit": ENERGY_MISFIT,
        "held_out_misfit": "weighted misfit of the held-out data",
        "noise_misfit": "weighted misfit that noise alone leaves",
        "picks_rms_ms": "RMS residual of the picks (ms)",
        "well_mae": "MAE at the wells (m/s)",
    },
    "predict": {"misfit": NORM_MISFIT},
    "tune": {"validation_misfit": f"{ENERGY_MISFIT} of the held-out shots"},
}


def write_report(folder: RunFolder) -> str:
    """Write `report.html` into a run folder, finished or not, and return its URL."""
    summary = folder.status()
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    environment.filters |= {"plain": plain, "duration": duration, "describe": describe}
    job = files.read_bytes(folder.path("job.yaml")).decode() if folder.has("job.yaml") else ""
    sections = [
        (title, figure and base64.b64encode(png(figure)).decode(), caption, table)
        for title, figure, caption, table in sections_of(folder, summary)
    ]
    labels = _SCORE_LABELS | _SCORE_LABELS_BY_KIND.get(summary["kind"], {})
    page = environment.get_template("report.html").render(
        name=folder.url.rpartition("/")[2],
        summary=summary,
        sections=sections,
        job=job,
        labels=labels,
    )
    files.write_bytes(folder.path("report.html"), page.encode(errors="replace"))
    return folder.path("report.html")
