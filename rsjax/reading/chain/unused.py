"""Look among the columns that were not recognised for one that may state what seems to be missing."""

from collections.abc import Sequence

from rsjax.inputs import numbers
from rsjax.reading import date_spellings
from rsjax.reading.contracts import Contract
from rsjax.reading.naming import how_to_name, shown

# Rows from all over a chain, enough to show what a column holds without reading every cell of it.
_SAMPLE = 200
# A spot lies among the strikes, or within this factor of them, and moves by less than this in one chain.
_BEYOND_STRIKES, _SPOT_RANGE = 2, 1.25


def _cells(contracts: Sequence[Contract]) -> dict[str, list[tuple[Contract, str]]]:
    """By the name of each unused column, a sample of its cells that are not blank."""
    columns = {}
    for contract in contracts[:: len(contracts) // _SAMPLE + 1]:
        header = contract.record.header
        used = header.fields
        for at, (name, text) in enumerate(zip(header.row.cells, contract.record.row.cells, strict=False)):
            if name and at not in used and not numbers.is_blank(text):
                columns.setdefault(name, []).append((contract, text))
    return columns


def spot_columns(contracts: Sequence[Contract]) -> dict[str, list[tuple[Contract, str]]]:
    """The unused columns whose numbers are about the same in every row, and near the strikes."""
    strikes, found = [contract.strike for contract in contracts], {}
    lowest, highest = min(strikes) / _BEYOND_STRIKES, max(strikes) * _BEYOND_STRIKES
    for name, cells in _cells(contracts).items():
        values = [
            next((value for value in numbers.readings(text).values() if lowest < value < highest), 0)
            for _, text in cells
        ]
        if max(values) < _SPOT_RANGE * min(values):
            found[name] = cells
    return found


def date_columns(contracts: Sequence[Contract]) -> list[str]:
    """The unused columns that hold only dates."""
    return [
        name for name, cells in _cells(contracts).items() if all(date_spellings.readings(t) for _, t in cells)
    ]


def columns_near_expiry(contracts: Sequence[Contract], days: int) -> list[str]:
    """The unused columns whose dates are all within some days of the expiries, but not all on them."""

    def gap(contract: Contract, text: str) -> int:
        moments = date_spellings.readings(text).values()
        gaps = [abs((moment.date() - contract.expiry).days) for moment in moments if contract.expiry]
        return min(gaps, default=days + 1)

    return [name for name, cells in _cells(contracts).items() if 0 < max(gap(*c) for c in cells) <= days]


def unstated(what: str, field: str, columns: Sequence[str]) -> str:
    """The start of a note or a refusal about something that was not found."""
    if not columns:
        return f"no {what} is stated"
    return (
        f"no column is recognised as the {what}, though {shown(columns)} may hold it; if so, give "
        f"{how_to_name(field, columns[0])}"
    )
