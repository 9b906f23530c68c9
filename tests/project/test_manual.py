"""The README, the manual and the notebooks run as they are written."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from docs import make_api

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
# `.ci/run` runs the commands that make an environment, and `python -m benchmarks` is a long run.
ELSEWHERE = ("python3 -m venv", "python -m benchmarks")


def run(arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def check_shown(shown, printed):
    """The output under a block is what it prints, but for the last digits."""
    number = re.compile(r"-?\d+(?:\.\d+)?(?:e-?\d+)?")
    assert number.sub("#", shown).split() == number.sub("#", printed).split()
    expected, found = ([float(digits) for digits in number.findall(text)] for text in (shown, printed))
    assert found == pytest.approx(expected, rel=0.02, abs=0.011)


@pytest.mark.manual
@pages
def test_the_code_of_a_page_runs(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    blocks = BLOCK.findall(page.read_text("utf-8"))
    scripts = [(code, shown) for language, code, shown in blocks if language == "python"]
    # A page's Python is one program, with a form feed after the output of each block.
    program = "".join(f"{code}print(end='\\f')\n" for code, _ in scripts)
    outputs = list(
        zip(run(["-c", program], tmp_path).split("\f"), (shown for _, shown in scripts), strict=False)
    )
    for language, code, shown in blocks:
        if language == "sh" and not code.startswith(ELSEWHERE):
            assert code.startswith("rsjax ")
            outputs.append(
                ("".join(run(["-m", *shlex.split(line)], tmp_path) for line in code.splitlines()), shown)
            )
    for printed, shown in outputs:
        if shown:
            check_shown(shown, printed)


@pytest.mark.manual
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_has_its_figures_and_runs(path, tmp_path):
    assert '"image/png"' in path.read_text("utf-8")
    for folder in ("examples", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    run(["-c", "from nbclient.cli import main; main()", path.name], tmp_path / "notebooks")


@pages
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_api_page_is_that_of_the_docstrings():
    assert make_api.PAGE.read_text("utf-8") == make_api.page(), "run python -m docs.make_api"
