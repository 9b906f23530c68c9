"""Run the manual's code. `python -m docs.pages [PAGE ...]` also rewrites the outputs and figures it shows."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FIGURES = ROOT / "docs" / "figures"
BLOCK = re.compile(r"(?ms)^```(?P<language>python|sh)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```)?")
# `.ci/run` runs the commands that make an environment.
ELSEWHERE = "python3 -m venv"


def python(arguments, folder) -> str:
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


def run(text: str, folder: Path) -> list[tuple[re.Match, str]]:
    """Each block of a page with what it prints, in a folder that gets a copy of the examples."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    blocks = [block for block in BLOCK.finditer(text) if not block["code"].startswith(ELSEWHERE)]
    printed = {}
    for block in blocks:
        if block["language"] == "sh":
            lines = block["code"].splitlines()
            printed[block] = "".join(python(["-m", *shlex.split(line)], folder) for line in lines)
    # A page's Python is one program, with a form feed after the output of each block.
    if scripts := [block for block in blocks if block["language"] == "python"]:
        program = "".join(f"{block['code']}print(end='\\f')\n" for block in scripts)
        printed |= zip(scripts, python(["-c", program], folder).split("\f"), strict=False)
    return [(block, printed[block]) for block in blocks]


def refresh(page: Path) -> None:
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for block, printed in reversed(run(text, Path(folder))):
            if block["shown"] is not None:
                text = text[: block.start("shown")] + printed + text[block.end("shown") :]
        for figure in Path(folder).glob("*.png"):
            if f"figures/{figure.name})" in text:
                shutil.copy(figure, FIGURES)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        refresh(page)
