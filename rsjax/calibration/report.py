"""The account of a fit, as text and as HTML."""

import html
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rsjax.calibration.notes import expiry_name
from rsjax.calibration.parameters import SCALE
from rsjax.inputs.messages import counted
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.market.selection import Selection

if TYPE_CHECKING:
    from rsjax.calibration.fit import Fit

_MARKING = "This fit marks options. To learn Q and the volatilities, take fit_regimes (rsjax regimes)."


class _Table(NamedTuple):
    """Cells of text, and for each column `<` or `>` to align it. A summary has no header."""

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    align: str


def _headline(fit: "Fit") -> str:
    parts = [name for name in ("jumps", "shocks") if name in fit.model.features]
    jumps = f" with {' and '.join(parts)}" if parts else ""
    return (
        f"Fit of {counted(fit.model.regimes, 'regime')}{jumps} to {counted(len(fit.quotes), 'quote')} at "
        f"{counted(len(fit._expiries), 'expiration')}: {'converged' if fit.converged else 'NOT CONVERGED'}"
    )


def _tables(fit: "Fit") -> list[_Table]:
    model, quotes, inferred = fit.model, fit.quotes, fit._inferred
    has_spread = not np.array_equal(quotes.bid, quotes.ask)
    summary = [
        ("error", f"{fit.rmse:.3g} volatility points"),
        ("flat volatility", f"{fit.flat_rmse:.3g} volatility points, at {fit.flat_volatility:.2%}"),
        *[("inside bid and ask", f"{fit.inside_spread:.0%} of the quotes")] * has_spread,
        ("spot", f"{float(quotes.spot):.6g}" + (f" on {quotes.date}" if quotes.date else "")),
    ]
    source = f"inferred from {counted(int(inferred.pairs.sum()), 'pair')} of a put and a call"
    if inferred.rate:
        summary.append(("rate", f"{np.asarray(model.rate)[0]:.2%} ± {inferred.rate_error:.2%}, {source}"))
    if inferred.forwards:
        summary.append(("forwards", "inferred from the same pairs" if inferred.rate else source))

    formats = {"quotes": "d", "forward": "#.6g", "carry": ".2%", "scale": ".2f", "error": ".2f"}
    formats |= {"inside": ".0%"} if has_spread else {}
    expiries = [
        (expiry_name(row), *(format(row[k], spec) for k, spec in formats.items())) for row in fit._expiries
    ]
    return [
        _Table((), list(summary), "<<"),
        _parameters(fit),
        _Table(("expiry", *formats), expiries, "<" + ">" * len(formats)),
    ]


def _regimes(fit: "Fit") -> _Table:
    model = fit.model
    stays = np.asarray(model.mean_stay)
    columns = {
        "regime": [str(m) for m in range(model.regimes)],
        "today": [f"{share:.0%}" for share in _today(fit)],
        "volatility": [f"{volatility:.1%}" for volatility in np.asarray(model.volatility)],
        "mean stay": [_duration(stay) for stay in stays],
        "left in a month": [f"{chance:.0%}" for chance in _leaving(fit, 1 / 12)],
        "in a year": [f"{chance:.0%}" for chance in _leaving(fit, 1)],
        "long-run share": [f"{share:.0%}" for share in np.asarray(model.stationary)],
    }
    if not _describes(fit):
        del columns["today"], columns["left in a month"], columns["in a year"]
    return _of_columns(columns, "<" + ">" * (len(columns) - 1))


def _parameters(fit: "Fit") -> _Table:
    found = {name: estimate for name, estimate in fit.parameters.items() if not name.startswith(SCALE)}
    columns = {
        "parameter": list(found),
        "value": [f"{each.value:#.4g}" for each in found.values()],
        "standard error": ["" if math.isnan(error) else f"{error:.2g}" for _, error, _ in found.values()],
    }
    if fit.learned and not fit.interrupted:
        columns["learned"] = [f"{fit.learned[name]:.0%}" for name in found]
    ranges = [
        f"{low:.3g} to {high:.3g}" if high - low > np.nan_to_num(found[name].standard_error) else ""
        for name, (low, high) in ((name, fit._ranges[name]) for name in found)
    ]
    columns |= {"range of good fits": ranges} if any(ranges) else {}
    columns[""] = [each.note for each in found.values()]
    return _of_columns(columns, "<" + ">" * (len(columns) - 2) + "<")


def _of_columns(columns: dict[str, list[str]], align: str) -> _Table:
    return _Table(tuple(columns), list(zip(*columns.values(), strict=True)), align)


def _describes(fit: "Fit") -> bool:
    """Whether the fit is meant to describe the market, and so opens with its regimes."""
    return bool(fit.learned) or "probability[0]" in fit.parameters


def _today(fit: "Fit") -> np.ndarray:
    model = fit.model
    return np.eye(model.regimes)[0] if model.probabilities is None else np.asarray(model.probabilities)


def _leaving(fit: "Fit", years: float) -> np.ndarray:
    """The chance of at least one switch from each regime."""
    return -np.expm1(-years / np.asarray(fit.model.mean_stay))


def _blocks(fit: "Fit") -> list[str | _Table]:
    """The parts of the report in order, but for the notes."""
    summary, parameters, expiries = _tables(fit)
    if not _describes(fit):
        return [_headline(fit), summary, _regimes(fit), parameters, expiries, _MARKING]
    today = _today(fit)
    month, year = (today @ _leaving(fit, years) for years in (1 / 12, 1))
    regime = f"Today the market is in regime {today.argmax()}, with a probability of {today.max():.0%}."
    odds = (
        f"The chance of a switch is {month:.0%} within a month, and {year:.0%} within a year.\n"
        "These are the market's risk-neutral odds, and not frequencies to expect."
    )
    return [regime, _regimes(fit), odds, _headline(fit), summary, parameters, expiries]


def _duration(years: float) -> str:
    if math.isinf(years):
        return "for ever"
    return f"{years:.1f} years" if years >= 1 else f"{years * DAYS_PER_YEAR:.{int(years < 0.03)}f} days"


def _drops(fit: "Fit") -> str:
    return repr(Selection(fit.quotes, fit.dropped)) if fit.dropped else ""


def as_text(fit: "Fit") -> str:
    """For a terminal."""

    def lines(table: _Table) -> str:
        rows = [table.header, *table.rows] if table.header else table.rows
        specs = [f"{side}{max(map(len, column))}" for side, *column in zip(table.align, *rows, strict=True)]
        return "\n".join(("  " + "  ".join(map(format, row, specs))).rstrip() for row in rows)

    text = ""
    for block in filter(None, [*_blocks(fit), "\n".join(fit.notes), _drops(fit)]):
        # A summary has no header, and stands right under its headline.
        text += f"\n\n{block}" if isinstance(block, str) else "\n" * (1 + bool(block.header)) + lines(block)
    return text.lstrip()


def as_html(fit: "Fit") -> str:
    """For a notebook."""

    def line(tag: str, cells: tuple[str, ...]) -> str:
        return (
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            if cells
            else ""
        )

    def element(block: str | _Table) -> str:
        if isinstance(block, str):
            return f"<p>{html.escape(block, quote=False)}</p>"
        return f"<table>{line('th', block.header)}{''.join(line('td', row) for row in block.rows)}</table>"

    first, *others = _blocks(fit)
    parts = [f"<b>{element(first)}</b>", *map(element, [*others, *fit.notes])]
    parts += [f"<pre>{html.escape(_drops(fit))}</pre>"] if fit.dropped else []
    return f"<div>{''.join(parts)}</div>"
