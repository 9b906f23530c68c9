"""The README, the manual and the notebooks run as they are written."""

import re
import shutil

import pytest

from docs import make_api
from docs.pages import FIGURES, PAGES, ROOT, python, run

pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def check_shown(shown, printed):
    """The output under a block is what it prints, but for the last digits."""
    number = re.compile(r"-?\d+(?:\.\d+)?(?:e-?\d+)?")
    assert number.sub("#", shown).split() == number.sub("#", printed).split()
    expected, found = ([float(digits) for digits in number.findall(text)] for text in (shown, printed))
    assert found == pytest.approx(expected, rel=0.02, abs=0.011)


@pytest.mark.manual
@pages
def test_the_code_of_a_page_runs(page, tmp_path):
    for block, printed in run(page.read_text("utf-8"), tmp_path):
        assert block["language"] == "python" or block["code"].startswith("rsjax ")
        if block["shown"] is not None:
            check_shown(block["shown"], printed)


@pytest.mark.manual
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_has_its_figures_and_runs(path, tmp_path):
    assert '"image/png"' in path.read_text("utf-8")
    for folder in ("examples", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    python(["-c", "from nbclient.cli import main; main()", path.name], tmp_path / "notebooks")


@pages
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_figure_is_shown_once():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert sorted(re.findall(r"figures/([^)]+)\)", text)) == sorted(path.name for path in FIGURES.iterdir())


def test_the_api_page_is_that_of_the_docstrings():
    assert make_api.PAGE.read_text("utf-8") == make_api.page(), "run python -m docs.make_api"
