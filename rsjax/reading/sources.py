"""Find the rows that hold a chain or a book, and say what is missing where there are none."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from rsjax.inputs import numbers, tables
from rsjax.inputs.files import MEGABYTE
from rsjax.inputs.messages import listing, option
from rsjax.inputs.rows import Row
from rsjax.inputs.tables import File, Grid, Sought
from rsjax.reading.naming import Naming, describe
from rsjax.reading.vocabulary import read_kind

# Over a hundred times a large real chain. A file at both limits takes about 2 minutes and 3 GB to read.
_MAX_BYTES = 100 * MEGABYTE
_MAX_ROWS = 1_000_000


class Layout(NamedTuple):
    """What tells a chain's header from a book's.

    Attributes:
        argument, held: For messages: the caller's name for the file, and what its rows are.
        example: Of a header.
        lacking: The fields that a line with some others lacks, to be a header.
    """

    is_header: Callable[[Sequence[Row], int, Naming], bool]
    argument: str
    held: str
    example: str
    lacking: Callable[[set[str]], list[str]]


def fetch(source: Any) -> Any:
    """A `File` for a path, and anything else as it is."""
    return tables.fetch(source, _MAX_BYTES)


def prefix_of(source: Any) -> str:
    """The start of a message about a `File` or a DataFrame."""
    return f"{source.name}: " if isinstance(source, File) else ""


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Start the message of any ValueError so."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None


def load(source: Any, sheet: str | None, naming: Naming, layout: Layout) -> Grid:
    """The rows of a `File` or a DataFrame, among which there is a header."""
    if not isinstance(source, File):
        import pandas as pd

        if not isinstance(source, pd.DataFrame):
            remedy = "give the path of a file, or a pandas DataFrame"
            raise ValueError(f"{layout.argument} is {source!r:.80}; {remedy}")

    def fit(rows: list[Row]) -> int:
        headers = (row for at, row in enumerate(rows) if layout.is_header(rows, at, naming))
        return next((len(naming.fields(row)) for row in headers), 0)

    grids = tables.decode_tables(source, Sought(fit, _check_rows, partial(_no_header, naming, layout)), sheet)
    if len(grids) > 1 and any(read_kind(name) is None for name in grids):
        sheets = listing(map(repr, grids))
        raise ValueError(f"the sheets {sheets} hold {layout.held}; choose with {option('sheet')}")
    rows = []
    for name, grid in grids.items():
        rows += ([] if read_kind(name) is None else [Row(0, [name])]) + grid.rows
    return Grid(rows, next(iter(grids.values())).separator)


def _check_rows(count: int, _: int) -> None:
    if count > _MAX_ROWS:
        raise ValueError(
            f"there are {count:,} rows, more than the limit of {_MAX_ROWS:,}; keep one underlying and one day"
        )


def _no_header(naming: Naming, layout: Layout, starts: list[list[Row]]) -> ValueError:
    """The refusal of a file in which no line has every name that is needed. It shows the likeliest line."""

    def likeness(row: Row) -> tuple[int, int]:
        return naming.count(row) + len(set(naming.fields(row).values())), min(len(row.filled), 4)

    problem = f"no header was found; one line must name the columns, such as: {layout.example}"
    # A header has no numbers, and about as many cells as the lines just under it.
    lines = [
        row
        for rows in starts
        for at, row in enumerate(rows)
        if len(row.cells) > 1
        and not any(map(numbers.readings, row.cells))
        and (len(rows) == 1 or any(abs(len(r.cells) - len(row.cells)) < 2 for r in rows[at + 1 : at + 4]))
    ]
    if not (header := max(lines, key=likeness, default=None)):
        return ValueError(problem)
    naming.check_found([header])
    known = naming.fields(header)
    if (missing := layout.lacking(set(known.values()))) and known:
        problem = f"no {' and no '.join(missing)} column is recognised"
    return ValueError(f"{problem}. {describe(header, known, (missing or ['strike'])[0])}")
