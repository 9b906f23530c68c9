"""The value and the risks of a book of positions."""

from rsjax.books.risks import risk
