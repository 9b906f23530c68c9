import textwrap
import warnings

import pytest

from rsjax.reading import QuoteWarning, book, read_quotes


@pytest.fixture
def read(tmp_path):
    """Read text, bytes, a path or a DataFrame; return the quotes, and the notes as one string."""

    def read(source, name="chain.csv", **options):
        if isinstance(source, str):
            source = textwrap.dedent(source).removeprefix("\n").encode()
        if isinstance(source, bytes):
            (tmp_path / name).write_bytes(source)
            source = tmp_path / name
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", QuoteWarning)
            quotes = read_quotes(source, **options)
        return quotes, "\n".join(str(warning.message) for warning in caught)

    return read


@pytest.fixture
def read_book(tmp_path):
    """Read text, a path or a DataFrame as a book, with the fields of `Hints` and `Known` as keywords."""

    def read(source, tickers=(), spots=None, models=None, **hints):
        if isinstance(source, str):
            (tmp_path / "book.csv").write_text(source, "utf-8", newline="")
            source = tmp_path / "book.csv"
        tickers = [hints["ticker"]] if "ticker" in hints else tickers
        return book.read_book(source, book.Hints(**hints), book.Known(tickers, spots or {}, models))

    return read
