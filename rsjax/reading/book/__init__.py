"""The steps that only a book needs. It has no need of prices, and keeps a row that cannot be valued.

`sections` finds the rows that hold positions, each under its `header`; `positions`, `quantities`,
`underlyings`, `spots` and `clock` settle what they mean; `frame` gives them back as a table; and `reader`
joins them.
"""

from rsjax.reading.book.book import Book, Hints, Known
from rsjax.reading.book.reader import read_book
from rsjax.reading.book.underlyings import key_of
