"""Write measured tables into the manual, between markers that name them."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(header, rows) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def fill(name: str, text: str, page: str = "measurements.md") -> None:
    """Print the text, and put it between `<!-- name -->` and `<!-- end -->` in a page of docs/."""
    print(f"{name}\n\n{text}\n", flush=True)
    path = DOCS / page
    pattern = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    content, found = pattern.subn(lambda match: f"{match[1]}{text}\n{match[2]}", path.read_text("utf-8"))
    if found != 1:
        raise ValueError(f"{path} has {found} places for {name!r}; give it one")
    path.write_text(content, "utf-8")
