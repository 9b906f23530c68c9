"""`fit_days`: the regimes of a market, day after day."""

import datetime as dt
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rsjax.calibration.entry import fit_regimes
from rsjax.calibration.fit import Fit
from rsjax.calibration.interim import progress_bar
from rsjax.calibration.notes import is_mostly_prior, is_poor
from rsjax.calibration.parameters import SCALE
from rsjax.market.quotes import Quotes
from rsjax.market.selection import Selection
from rsjax.reading import Unread, read_days

if TYPE_CHECKING:
    import pandas as pd

Day = Quotes | Selection | Unread


@dataclass(frozen=True, repr=False, eq=False)
class History:
    """What `fit_days` returns, which prints its table.

    Attributes:
        fits: The `Fit` of each day that could be fitted, by its `datetime.date`, in order.
        table: A DataFrame indexed by the same dates, with a column for each parameter but the scales, which
            belong to a day's own expiries; `probability[m]`; `rmse`; `inside_spread`; and `status`. That is
            `"OK"`, or says what is wrong. A day with no fit has NaN, and a chain with no date comes last.
    """

    fits: dict[dt.date, Fit]
    table: "pd.DataFrame"

    def plot(self, ax: Any = None) -> Any:
        """The volatilities, the stays and today's probabilities over time: `rsjax.plots.history(self)`."""
        import rsjax

        return rsjax.plots.history(self, ax=ax)

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.3g}".format, max_rows=60)


def fit_days(chains: Any, **keywords: Any) -> History:
    """`fit_regimes` for each day in order of date, each with the last good day's model as its prior.

    A day that cannot be read or fitted gets a status, and the others finish. Ctrl-C returns the days so far.

    Args:
        chains: A sequence of `Quotes`, selections, files or DataFrames, or one table that holds several days.
        **keywords: Any of `calibrate`'s. `start` and `prior` are for the first day, and `progress` shows one
            bar for all the days.

    Returns:
        A `History`.

    Raises:
        ValueError: If no day can be fitted, as when a keyword is wrong.
    """
    return fit_each(read_each(chains), lambda _: keywords)


def read_each(chains: Any, **hints: Any) -> list[Day]:
    """Every day of some sources, as `read_quotes` reads it with some keywords."""
    is_one = isinstance(chains, str | os.PathLike | Quotes | Selection) or hasattr(chains, "columns")
    if not is_one and (not isinstance(chains, Iterable) or isinstance(chains, dict | bytes)):
        raise ValueError(
            f"chains is {chains!r:.80}; give a list of quotes, files or DataFrames, or one table"
        )
    days: list[Day] = []
    sources: Any = [chains] if is_one else chains
    for source in sources:
        try:
            days += [source] if isinstance(source, Quotes | Selection) else read_days(source, **hints)
        except (ValueError, OSError) as error:
            days.append(Unread(None, str(error)))
    if not days:
        raise ValueError("chains is empty; give the quotes of at least one day")
    return days


def fit_each(
    days: Sequence[Day],
    keywords_on: Callable[[dt.date], dict[str, Any]],
    keep: Callable[[History], None] = lambda _: None,
) -> History:
    """`fit_days`, with the keywords as a function of the date. `keep` is given the history after each fit."""
    days = sorted(days, key=lambda day: date_of(day) or dt.date.max)
    fits: dict[dt.date, Fit] = {}
    rows: list[dict[str, Any]] = [{"date": date_of(day), "status": "INTERRUPTED"} for day in days]
    with progress_bar(keywords_on(date_of(days[0]) or dt.date.max).get("progress")) as show:
        try:
            for done, (day, row) in enumerate(zip(days, rows, strict=True)):
                show(f"fitting {row['date']}", done / len(days))
                try:
                    fit = fits[row["date"]] = _fit_day(day, fits, keywords_on)
                except ValueError as error:
                    row["status"] = f"INVALID_INPUT: {str(error).splitlines()[0]}"
                    continue
                row |= {name: value for name, (value, _, _) in fit.parameters.items() if SCALE not in name}
                row |= {"rmse": fit.rmse, "inside_spread": fit.inside_spread, "status": _status(fit)}
                keep(_history(fits, rows))
                if fit.interrupted:
                    break
        except KeyboardInterrupt:
            if not fits:
                raise
    if not fits:
        raise ValueError(f"no day could be fitted: {rows[0]['status'].partition(': ')[2]}")
    return _history(fits, rows)


def date_of(day: Day) -> dt.date | None:
    """The quote date, if it has one."""
    return day.quotes.date if isinstance(day, Selection) else day.date


def _fit_day(day: Day, fits: dict[dt.date, Fit], keywords_on: Callable[[dt.date], dict[str, Any]]) -> Fit:
    if isinstance(day, Unread):
        raise ValueError(day.reason)
    if (date := date_of(day)) is None:
        raise ValueError("the quotes have no date; give them one with replace(date=...)")
    if date in fits:
        raise ValueError(f"another chain of {date} was fitted; give each day once")
    keywords = keywords_on(date) | {"progress": False}
    # A model that did not describe its own day would only mislead the next.
    if sound := [fit for fit in fits.values() if fit.converged and not is_poor(fit)]:
        keywords |= {"prior": sound[-1].model, "start": None}
    return fit_regimes(day, **keywords)


def _status(fit: Fit) -> str:
    if fit.interrupted:
        return "INTERRUPTED"
    if not fit.converged:
        return "NOT_CONVERGED"
    if is_poor(fit):
        return "POOR_FIT: so few regimes cannot describe this chain"
    return "MOSTLY_PRIOR: this chain says little about the regimes" if is_mostly_prior(fit) else "OK"


def _history(fits: dict[dt.date, Fit], rows: list[dict[str, Any]]) -> History:
    import pandas as pd

    table = pd.DataFrame(rows).set_index("date")
    table["status"] = table.pop("status")
    return History(dict(fits), table)
