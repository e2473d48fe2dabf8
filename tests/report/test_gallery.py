import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from pages import Page
from scipy import special

import activerel as ar

DOCS = Path(__file__).parents[2] / "docs"


def tie_pf():
    """Return Pf of the notebook's tie: ln(force / fy) is normal, and the loss is integrated by quadrature."""
    u, weights = np.polynomial.hermite_e.hermegauss(12)
    fy, force, loss = np.log1p(np.square([0.07, 0.15, 0.2]))
    area = 800 - 50 * 2 * np.exp(np.sqrt(loss) * u - loss / 2)
    return weights @ special.ndtr((np.log(160e3 / 400 / area) + (fy - force) / 2) / np.sqrt(fy + force)) / weights.sum()


def test_the_notebook_runs_and_is_stored_without_outputs(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # so that no kernel or profile of the user's is taken
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(DOCS / "tour.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert {"text/html", "image/png"} <= shown
    assert ar.Result.load(tmp_path / "tie.json").pf == pytest.approx(tie_pf(), rel=0.1)
    assert all(words in Page(tmp_path / "tie.html").text for words in ("Pass", "fy - stress", "Service life"))


def test_the_lines_in_the_gallery_are_those_of_its_files():
    jobs = re.findall(r"\]\((\S+\.toml)\).*?```toml\n(.*?)```", (DOCS / "gallery.md").read_text("utf-8"), re.DOTALL)
    assert len(jobs) == 5
    for file, lines in jobs:
        assert set(lines.splitlines()) <= set((DOCS / file).read_text("utf-8").splitlines()), file
