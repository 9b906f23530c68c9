"""The account of a fit, as text and as HTML."""

import html
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rsjax.calibration.parameters import SCALE
from rsjax.inputs.messages import counted, listing, option
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.market.selection import Selection

if TYPE_CHECKING:
    from rsjax.calibration.fit import Fit

_ADVICE = {
    "on lower bound": "On the lower bound, so the quotes ask for less",
    "on upper bound": "On the upper bound, so the quotes ask for more",
    "not identified": "Not identified, since very different values fit as well",
}
# What is odd enough for a note: a stay in days, a jump as a share of the price, and a scale or its inverse.
_BRIEF, _LARGE_JUMP, _LARGE_SCALE = 7, 0.25, 1.5
# Likewise the standard error of an inferred rate, and the first forward's distance from the others' trend.
_VAGUE_RATE, _ODD_FORWARD = 0.01, 0.002
# A quote looks stale if it is missed by this many half-spreads, and this many times the typical error too.
_STALE = 8


class _Table(NamedTuple):
    """Cells of text, and for each column `<` or `>` to align it. A summary has no header."""

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    align: str


def expiry_name(row: Any) -> str:
    """A row of `Fit.expiries` by its date, or else by its days."""
    return str(row["expiry"]) if row["expiry"] else f"{row['maturity'] * DAYS_PER_YEAR:.0f} days"


def notes(fit: "Fit") -> list[str]:
    """Each reason to distrust the fit, and then whatever is odd about it."""
    found = []
    if fit.interrupted:
        found.append("Interrupted: this is the best model so far, without standard errors.")
    elif not fit.converged:
        found.append(
            f"Not converged after {counted(fit.iterations, 'iteration')}: raise max_iterations, "
            "fix what is not identified, or start again from this model."
        )
    free = sum(estimate.note != "fixed" for estimate in fit.parameters.values())
    if len(fit.quotes) < 2 * free:
        found.append(
            f"With {counted(free, 'parameter')} for {counted(len(fit.quotes), 'quote')}, a close fit proves "
            f"little; widen the selection, or give fewer as {option('regimes')}."
        )
    for note, advice in _ADVICE.items():
        if names := [name for name, estimate in fit.parameters.items() if estimate.note == note]:
            found.append(f"{advice}: {', '.join(names)}.")
    return found + _on_regimes(fit) + _on_market(fit)


def _on_regimes(fit: "Fit") -> list[str]:
    model, found = fit.model, []
    for regime, days in enumerate(np.asarray(model.mean_stay) * DAYS_PER_YEAR):
        if days < _BRIEF:
            found.append(
                f"Regime {regime} lasts only {days:.1f} days, so it acts as an event and not as a state."
            )
    moves = np.expm1(0 * np.asarray(model.switching) if model.jumps is None else np.asarray(model.jumps))
    for start, end in np.argwhere(np.abs(moves) >= _LARGE_JUMP):
        found.append(
            f"A switch from regime {start} to {end} moves the price by {moves[start, end]:+.0%}, "
            f"at a rate of {np.asarray(model.switching)[start, end]:.2g} a year."
        )
    return found


def _on_market(fit: "Fit") -> list[str]:
    rows, inferred, target, found = fit._expiries, fit._inferred, fit._target, []
    if odd := [expiry_name(row) for row in rows if not 1 / _LARGE_SCALE < row["scale"] < _LARGE_SCALE]:
        found.append(f"The volatility scale is far from 1, as around earnings, before {listing(odd)}.")
    if inferred.rate and not inferred.rate_error < _VAGUE_RATE:
        found.append(f"The pairs say little about the rate; give it as {option('rate')} if you know it.")
    if (
        fit.model.term_structure is not None
        and not inferred.forwards
        and "dividend_yield" not in fit.parameters
    ):
        found.append(
            "No strike has both a put and a call, so the forwards are those of the given rate and yield."
        )
    if inferred.forwards:
        if lacking := [
            expiry_name(row) for row, count in zip(rows, inferred.pairs, strict=False) if not count
        ]:
            found.append(
                f"With no pair of a put and a call, the forward is interpolated at {listing(lacking)}."
            )
        times = np.array([0] + [row["maturity"] for row in rows])
        growth = np.diff(times[1:] * [row["carry"] for row in rows], prepend=0)
        gap = growth[0] - np.median(growth / np.diff(times)) * times[1]
        if abs(gap) > _ODD_FORWARD:
            found.append(
                f"The first forward is {gap:+.2%} off the later ones' trend. Unless a dividend explains "
                f"that, the spot is stale; give the spot at the time of the quotes as {option('spot')}."
            )
    errors = np.abs(target.errors(fit.prices))
    half_spreads = np.abs(target.errors(np.asarray(fit.quotes.ask)))
    if stale := np.count_nonzero(errors > _STALE * np.maximum(half_spreads, max(np.median(errors), 0.1))):
        found.append(
            f"Far from the model, and perhaps stale: {counted(int(stale), 'quote')}; the table shows which."
        )
    return found


def _headline(fit: "Fit") -> str:
    jumps = "" if fit.model.jumps is None else " with jumps"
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

    columns = (np.asarray(each) for each in (model.volatility, model.mean_stay, model.stationary))
    regimes = [
        (str(m), f"{volatility:.1%}", _duration(stay), f"{share:.0%}")
        for m, (volatility, stay, share) in enumerate(zip(*columns, strict=True))
    ]
    parameters = [
        (name, f"{value:#.4g}", "" if math.isnan(error) else f"{error:.2g}", note)
        for name, (value, error, note) in fit.parameters.items()
        if not name.startswith(SCALE)
    ]
    formats = {"quotes": "d", "forward": "#.6g", "carry": ".2%", "scale": ".2f", "error": ".2f"}
    formats |= {"inside": ".0%"} if has_spread else {}
    expiries = [
        (expiry_name(row), *(format(row[k], spec) for k, spec in formats.items())) for row in fit._expiries
    ]
    return [
        _Table((), list(summary), "<<"),
        _Table(("regime", "volatility", "mean stay", "long-run share"), list(regimes), "<>>>"),
        _Table(("parameter", "value", "standard error", ""), list(parameters), "<>><"),
        _Table(("expiry", *formats), expiries, "<" + ">" * len(formats)),
    ]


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

    summary, *others = map(lines, _tables(fit))
    return "\n\n".join(
        filter(None, [f"{_headline(fit)}\n{summary}", *others, "\n".join(fit.notes), _drops(fit)])
    )


def as_html(fit: "Fit") -> str:
    """For a notebook."""

    def line(tag: str, cells: tuple[str, ...]) -> str:
        return (
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            if cells
            else ""
        )

    parts = [f"<p><b>{_headline(fit)}</b></p>"]
    for header, rows, _ in _tables(fit):
        parts.append(f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>")
    parts += [f"<p>{html.escape(note)}</p>" for note in fit.notes]
    parts += [f"<pre>{html.escape(_drops(fit))}</pre>"] if fit.dropped else []
    return f"<div>{''.join(parts)}</div>"
