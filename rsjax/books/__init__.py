"""The value, the risks and the stresses of a book of positions."""

from rsjax.books.risks import risk
from rsjax.books.stresses import stress
