"""What `calibrate` returns."""

import html
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rsjax.calibration.target import Target
from rsjax.calibration.uncertainty import Estimate
from rsjax.inputs.messages import counted
from rsjax.market.implied import implied_volatility
from rsjax.market.quotes import Quotes
from rsjax.market.selection import Selection
from rsjax.model import Model
from rsjax.options import Call, Put

if TYPE_CHECKING:
    import pandas as pd

_ADVICE = {
    "on lower bound": "On the lower bound, so the quotes ask for less",
    "on upper bound": "On the upper bound, so the quotes ask for more",
    "not identified": "Not identified, since very different values fit as well",
}


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A fitted model and an account of the fit, which it prints.

    Attributes:
        model: The market starts in its regime 0.
        prices: The model's prices of `quotes` from regime 0, at full accuracy, shape `(quotes,)`.
        parameters: For each name, such as `"generator[0,1]"`, its `value`, `standard_error` and `note`.
        converged: Whether the model is a minimum of the loss. It may be a local one.
        interrupted: Whether Ctrl-C ended the fit.
        iterations: The optimiser's steps. There are none if the search had already found the minimum.
        flat_volatility: The best single volatility, at the rate and yield of regime 0.
        flat_rmse: The error of that volatility, like `rmse`.
        dropped: How many quotes were left out, for each reason.
    """

    model: Model
    prices: np.ndarray
    parameters: dict[str, Estimate]
    converged: bool
    interrupted: bool
    iterations: int
    flat_volatility: float
    flat_rmse: float
    dropped: dict[str, int]
    _target: Target

    @property
    def quotes(self) -> Quotes:
        """The quotes that were fitted."""
        return self._target.quotes

    @property
    def rmse(self) -> float:
        """The root mean square of (price − mid) / vega, in volatility points."""
        return math.sqrt(self._target.loss(self.prices))

    @property
    def inside_spread(self) -> float:
        """The share of quotes priced between bid and ask, from 0 to 1."""
        return float(self._inside.mean())

    @property
    def _inside(self) -> np.ndarray:
        return (self.prices >= np.asarray(self.quotes.bid)) & (self.prices <= np.asarray(self.quotes.ask))

    @property
    def notes(self) -> list[str]:
        """Each reason to distrust the fit, as a sentence."""
        notes = []
        if self.interrupted:
            notes.append("Interrupted: this is the best model so far, without standard errors.")
        elif not self.converged:
            notes.append(
                f"Not converged after {counted(self.iterations, 'iteration')}: raise max_iterations, "
                "fix what is not identified, or start again from this model."
            )
        for note, advice in _ADVICE.items():
            if names := [name for name, estimate in self.parameters.items() if estimate.note == note]:
                notes.append(f"{advice}: {', '.join(names)}.")
        return notes

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row per fitted quote. The first use finds two implied volatilities for each.

        The columns are `kind`, `strike`, `maturity`, `bid`, `ask`, `mid`; the model's `price`; `vega`, per
        volatility point; `error`, in volatility points; `inside`, the spread; and `market_volatility` and
        `model_volatility`, implied in the quotes' exercise style, as decimals or NaN.
        """
        target = self._target
        market, model = self._implied(target.mid), self._implied(self.prices)
        return self.quotes.to_frame()[["kind", "strike", "maturity", "bid", "ask", "mid"]].assign(  # pyright: ignore
            price=self.prices,
            vega=target.point,
            error=target.errors(self.prices),
            inside=self._inside,
            market_volatility=market,
            model_volatility=model,
        )

    def _implied(self, prices: np.ndarray) -> np.ndarray:
        quotes, model, found = self.quotes, self.model, np.empty(len(prices))
        strike, maturity, is_call = map(np.asarray, (quotes.strike, quotes.maturity, quotes.is_call))
        for kind, rows in ((Put, ~is_call), (Call, is_call)):
            found[rows] = implied_volatility(
                prices[rows],
                kind(strike[rows], maturity[rows], quotes.exercise),
                quotes.spot,
                rate=np.asarray(model.rate)[0],
                dividend_yield=np.asarray(model.dividend_yield)[0],
                dividends=model.dividends,
            )
        return found

    def plot(self, ax: Any = None) -> Any:
        """Market and model smiles, a panel for each expiry: `rsjax.plots.fitted_smiles(self, ax=ax)`."""
        import rsjax

        return rsjax.plots.fitted_smiles(self, ax=ax)

    def _headline(self) -> str:
        regimes, expiries = self.model.regimes, len(np.unique(self.quotes.maturity))
        jumps = "" if self.model.jumps is None else " with jumps"
        return (
            f"Fit of {counted(regimes, 'regime')}{jumps} to {counted(len(self.quotes), 'quote')} at "
            f"{counted(expiries, 'expiration')}: {'converged' if self.converged else 'NOT CONVERGED'}"
        )

    def _summary(self) -> list[tuple[str, str]]:
        rows = [
            ("error", f"{self.rmse:.3g} volatility points"),
            ("flat volatility", f"{self.flat_rmse:.3g} volatility points, at {self.flat_volatility:.2%}"),
        ]
        if not np.array_equal(self.quotes.bid, self.quotes.ask):
            rows.append(("inside bid and ask", f"{self.inside_spread:.0%} of the quotes"))
        return rows

    def _rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("parameter", "value", "standard error", "")]
        for name, (value, error, note) in self.parameters.items():
            rows.append((name, f"{value:#.4g}", "" if math.isnan(error) else f"{error:.2g}", note))
        return rows

    def __repr__(self) -> str:
        parts = [
            "\n".join([self._headline(), *(f"  {name:20}{text}" for name, text in self._summary())]),
            "\n".join(f"  {a:16}{b:>11}{c:>16}  {note}".rstrip() for a, b, c, note in self._rows()),
            "\n".join(self.notes),
            repr(Selection(self.quotes, self.dropped)) if self.dropped else "",
        ]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        def table(rows: Any, header: bool = False) -> str:
            lines = []
            for index, row in enumerate(rows):
                tag = "th" if header and index == 0 else "td"
                cells = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
                lines.append(f"<tr>{cells}</tr>")
            return f"<table>{''.join(lines)}</table>"

        parts = [f"<p><b>{self._headline()}</b></p>", table(self._summary()), table(self._rows(), True)]
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        if self.dropped:
            parts.append(f"<pre>{html.escape(repr(Selection(self.quotes, self.dropped)))}</pre>")
        return f"<div>{''.join(parts)}</div>"
