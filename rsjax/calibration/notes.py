"""Each reason to distrust a fit, and whatever is odd about it, as a sentence."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rsjax.calibration.parameters import SCALE
from rsjax.inputs.messages import counted, listing, option
from rsjax.inputs.years import DAYS_PER_YEAR

if TYPE_CHECKING:
    from rsjax.calibration.fit import Fit

_ADVICE = {
    "on lower bound": "On the lower bound, so the quotes ask for less",
    "on upper bound": "On the upper bound, so the quotes ask for more",
    "not identified": "Not identified, since very different values fit as well",
    "mostly the prior": "Mostly the prior, since the chain has removed under half of its variance",
}
# What is odd enough for a note: a stay in days, a jump as a share of the price, and a scale or its inverse.
_BRIEF, _LARGE_JUMP, _LARGE_SCALE = 7, 0.25, 1.5
# Likewise the standard error of an inferred rate, and the first forward's distance from the others' trend.
_VAGUE_RATE, _ODD_FORWARD = 0.01, 0.002
# A quote looks stale if it is missed by this many half-spreads, and this many times the typical error too.
_STALE = 8
# A model describes a chain poorly if it lies outside the spreads by this many volatility points, as a root
# mean square, and by this share of the volatility. Ordinary chains stay under half of either.
_POOR, _POOR_SHARE = 0.6, 0.02


def expiry_name(row: Any) -> str:
    """A row of `Fit.expiries` by its date, or else by its days."""
    return str(row["expiry"]) if row["expiry"] else f"{row['maturity'] * DAYS_PER_YEAR:.0f} days"


def notes(fit: "Fit") -> list[str]:
    """Each reason to distrust the fit, and then whatever is odd about it."""
    found = []
    if failed := int(np.isnan(fit.prices).sum()):
        found.append(
            f"No grid could price {counted(failed, 'quote')} under any model that was tried, so their prices "
            "are NaN; loosen what is fixed or bounded."
        )
    if fit.interrupted:
        found.append("Interrupted: this is the best model so far, without standard errors.")
    elif not fit.converged:
        found.append(
            f"Not converged after {counted(fit.iterations, 'iteration')}: raise max_iterations, "
            "fix what is not identified, or start again from this model."
        )
    if is_poor(fit):
        more = fit.model.regimes + 1
        found.append(
            f"{counted(fit.model.regimes, 'regime')} cannot describe this chain, as happens soon after a "
            f"crash, so do not rely on these parameters. Give regimes={more} (--regimes {more}), or mark "
            "options by fit_chain (rsjax fit)."
        )
    if is_mostly_prior(fit):
        found.append(
            "This chain says little about the regimes, so the answer is mostly the prior. More expiries, "
            "more strikes or tighter spreads would tell more."
        )
    free = sum(estimate.note != "fixed" for estimate in fit.parameters.values())
    if len(fit.quotes) < 2 * free and not fit.learned:
        found.append(
            f"With {counted(free, 'parameter')} for {counted(len(fit.quotes), 'quote')}, a close fit proves "
            f"little; widen the selection, or give fewer as {option('regimes')}."
        )
    for note, advice in _ADVICE.items():
        names = [name for name, estimate in fit.parameters.items() if estimate.note == note]
        # A scale that the chain leaves at 1 is no news.
        if names := [name for name in names if note != "mostly the prior" or not name.startswith(SCALE)]:
            found.append(f"{advice}: {', '.join(names)}.")
    if fit.alternatives:
        found.append(
            f"The search found {counted(len(fit.alternatives), 'other model')} as good, or nearly, so "
            "the parameters are not unique."
        )
    return found + _on_regimes(fit) + _on_market(fit)


def is_poor(fit: "Fit") -> bool:
    """Whether a fit with a prior, whose purpose is its parameters, misses the chain too far to mean much."""
    target = fit._target
    outside = np.maximum(np.abs(target.errors(fit.prices)) - target.half_spread, 0)
    limit = max(_POOR, 100 * _POOR_SHARE * target.at_the_money)
    return bool(fit.learned) and bool(np.sqrt(np.mean(outside**2)) > limit)


def is_mostly_prior(fit: "Fit") -> bool:
    """Whether the chain has removed under half of the prior's variance in the regimes, on average."""
    free = (name for name in fit.learned if fit.parameters[name].note != "fixed")
    shares = [fit.learned[name] for name in free if not name.startswith(SCALE)]
    return bool(shares) and bool(np.mean(shares) < 0.5)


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
    if inferred.doubt:
        found.append(inferred.doubt)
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
