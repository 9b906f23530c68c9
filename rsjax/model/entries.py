"""The names of parameters: a field such as `volatility`, or one entry of it such as `generator[0,1]`."""

import re
from collections import ChainMap

from rsjax.model.one_asset import Model
from rsjax.model.term_structure import PIECE_LIMITS

# Today's probabilities are no parameter of the market, and cannot move one at a time.
FIELD_LIMITS = {limit.name: limit for name, limit in Model.limits.items() if name != "probabilities"}
# The fields of a model, and those of its term structure.
PARAMETER_LIMITS = ChainMap(FIELD_LIMITS, PIECE_LIMITS)
MATRICES = ("generator", "jumps")


def keyword_name(field: str, entry: tuple[int, ...]) -> str:
    """The name of an entry as a keyword or a result's column, such as `generator_0_1`."""
    return "_".join((field, *map(str, entry)))


def split_name(name: object) -> tuple[str, tuple[int, ...]]:
    """The field and the entry of `generator[0,1]`, or of another spelling such as `generator_0_1`."""
    match = re.fullmatch(r"(.*?)((?:_[0-9]+)*|(?:\[ *[0-9]+(?: *, *[0-9]+)* *\])+)", str(name), re.DOTALL)
    assert match is not None
    return match[1], tuple(map(int, re.findall("[0-9]+", match[2])))


def entry_name(field: str, entry: tuple[int, ...]) -> str:
    """The inverse of `split_name`."""
    return field + (f"[{','.join(map(str, entry))}]" if entry else "")


def stored_name(field: str) -> str:
    """The attribute that holds a field. A generator is stored without its diagonal."""
    return Model.stored_as.get(field, field)


def is_diagonal(field: str, entry: tuple[int, ...]) -> bool:
    """Whether an entry is on the diagonal of the generator or the jumps, and so is no parameter."""
    return field in MATRICES and entry[0] == entry[1]


def check_entry(name: str, shape: tuple[int, ...]) -> None:
    """Raise unless a name is that of a whole field of some shape, or of a parameter in it."""
    field, entry = split_name(name)
    if not entry:
        return
    if not shape:
        raise ValueError(f"{name} names an entry, and {field} is one number; vary {field} itself")
    if 0 in shape:
        raise ValueError(f"{name} names an entry, and the model has no {field}; give it some first")
    if len(entry) != len(shape) or any(at >= size for at, size in zip(entry, shape, strict=True)):
        ends = (0,) * len(shape), tuple(size - 1 for size in shape)
        first, last = ((entry_name if "[" in name else keyword_name)(field, end) for end in ends)
        raise ValueError(f"{name} is no entry of {field}; they count from {first} to {last}")
    if is_diagonal(field, entry):
        raise ValueError(
            f"{name} is on the diagonal, which follows from the rest; vary one such as {field}[0,1]"
        )
