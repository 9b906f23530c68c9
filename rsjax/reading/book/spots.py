"""The spot of each underlying, and the book's own marks and market values."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress

from rsjax.inputs.messages import AmbiguousError, listing, option
from rsjax.inputs.numbers import Numbers
from rsjax.reading import contracts
from rsjax.reading.book import quantities
from rsjax.reading.book.position import Position


def figure_of(position: Position, field: str, numbers: Numbers) -> float | None:
    """A number that only serves a check, and so must stop nothing."""
    with suppress(AmbiguousError):
        return quantities.signed_number(position.record.cells.get(field, ""), numbers, field)
    return None


def find_spots(
    sound: Sequence[Position], given: Mapping[str, float], numbers: Numbers, notes: list[str]
) -> dict[str, float | None]:
    """For each underlying: the caller's, the one that its rows or titles state, or the mark of its shares."""
    groups: dict[str, list[Position]] = defaultdict(list)
    for position in sound:
        groups[position.underlying].append(position)
    if "" in given and len(groups) > 1:
        raise ValueError(
            f"there is one spot for {listing(groups)}; give one for each, as spot={{'{next(iter(groups))}': "
            f"{given['']:g}}} (--spot {next(iter(groups))}={given['']:g})"
        )
    titles = [group[0].record.titles.get("spot") for group in groups.values()]
    spots = {}
    for (name, group), title in zip(groups.items(), titles, strict=True):
        # A title over several underlyings says nothing of any one.
        stating = (
            group if titles.count(title) == 1 or not title else [p for p in group if "spot" in p.record.cells]
        )
        spots[name] = given.get(name) or given.get("") or contracts.stated_spot(stating, numbers, notes)
        spots[name] = spots[name] or _spot_of_shares(group, numbers, notes)
    return spots


def _spot_of_shares(group: list[Position], numbers: Numbers, notes: list[str]) -> float | None:
    for position in (position for position in group if position.is_share):
        mark, worth = (abs(figure_of(position, field, numbers) or 0) for field in ("mark", "value"))
        # A plain "price" may be what was paid, unless the market value bears it out.
        is_borne_out = worth > 0 and abs(mark * abs(position.quantity or 0) - worth) < 1e-3 * worth
        if mark and (position.record.name("mark") != "price" or is_borne_out):
            of, column = (
                f" of {position.underlying:.40}" * bool(position.underlying),
                position.record.label("mark"),
            )
            remedy = f"{option('spot')} overrides this"
            notes.append(f"the spot{of} is taken as {mark:g}, the shares' {column!r:.40}; {remedy}")
            return mark
    return None
