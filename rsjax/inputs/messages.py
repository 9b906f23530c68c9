"""Phrases that messages and reports share."""

from collections.abc import Iterable


class AmbiguousError(ValueError):
    """A file's spelling of numbers or dates is in doubt. That is no fault of one row."""


def option(name: str) -> str:
    """A function's keyword, with the command line's flag for it."""
    return f"{name}= (--{name.replace('_', '-')})"


def listing(items: Iterable[object], limit: int = 6) -> str:
    """The first few items, and how many more there are."""
    words = [str(item) for item in items]
    return ", ".join(words[:limit]) + (f" and {len(words) - limit:,} more" if len(words) > limit else "")


def counted(count: int, noun: str) -> str:
    """A number with its noun, as in "1 quote" and "2 quotes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
