import base64
import io
import re

from matplotlib.image import imread

import hpcfwi
from tests.support import invert_job


def test_the_report_is_one_file_in_which_names_stay_text(shots, tmp_path):
    folder = tmp_path / "<script>alert('$(é)') & \"co\""
    summary = hpcfwi.run(invert_job(shots, folder, 8))
    page = (folder / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert f"{summary['scores']['mae']:.4g}" in page
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 3
    for source in sources:
        picture = imread(
            io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,")))
        )
        assert picture.std() > 0.05
