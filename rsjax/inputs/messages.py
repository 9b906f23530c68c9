"""What messages, warnings and reports share."""

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable

# The share of letters that a slip leaves in place. One wrong letter of five passes, as in "strke" and
# "theda"; one of four does not, since that makes another word, as "kind" is to "wing" and "date" to "rate".
_ALIKE = 0.8
# A word's start stands for it from this many letters, as "vol" does.
_SHORTEST_START = 3


class AmbiguousError(ValueError):
    """A file's spelling of numbers or dates is in doubt. That is no fault of one row."""


def warn_caller(message: str) -> None:
    """Warn at the line that called into rsjax, however deep the check lies."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "rsjax":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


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


def suggestion(word: object, known: Iterable[str]) -> str:
    """A phrase such as "; did you mean volatility?", or nothing unless a known word is really near."""
    typed = _letters(str(word))
    names = {_letters(name): name for name in known}
    near = (
        [name for name in names if len(name) == len(typed) and _one_swap_apart(typed, name)]
        or sorted(
            (name for name in names if len(typed) >= _SHORTEST_START and name.startswith(typed)), key=len
        )
        or difflib.get_close_matches(typed, names, n=1, cutoff=_ALIKE)
    )
    best = typed if typed in names else near[0] if near else ""
    return f"; did you mean {names[best]}?" if best else ""


def _letters(word: str) -> str:
    return re.sub(r"[-_\s]", "", word).casefold()


def _one_swap_apart(one: str, other: str) -> bool:
    return any(one[:at] + one[at + 1] + one[at] + one[at + 2 :] == other for at in range(len(one) - 1))
