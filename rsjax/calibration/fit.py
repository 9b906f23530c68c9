"""What a fit returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from rsjax.calibration import report
from rsjax.calibration.flat import fit_flat
from rsjax.calibration.notes import notes
from rsjax.calibration.parameters import SCALE
from rsjax.calibration.repricing import ROUGH
from rsjax.calibration.setting import Inferred
from rsjax.calibration.state import State
from rsjax.calibration.target import Target
from rsjax.calibration.uncertainty import Estimate, estimates
from rsjax.inputs import checks
from rsjax.inputs.years import date_after
from rsjax.market.implied import implied_by_quotes
from rsjax.market.quotes import Quotes
from rsjax.market.rows import one_regime
from rsjax.model import Model

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A fitted model and an account of the fit, which it prints.

    Attributes:
        model: The market starts from its `probabilities`, and else in its regime 0.
        prices: The model's prices of `quotes` from there, at full accuracy, shape `(quotes,)`. With cash
            dividends they are interpolated across strikes, to about 1e-5 of the strike.
        parameters: For each name, such as `"generator[0,1]"`, its `value`, `standard_error` and `note`.
        converged: Whether the model is a minimum of the loss. It may be a local one.
        interrupted: Whether Ctrl-C ended the fit.
        iterations: The descent's steps. There are none if the search had already found the minimum.
        flat_volatility: The best single volatility, at the rate and forwards of regime 0.
        flat_rmse: The error of that volatility, like `rmse`.
        dropped: How many quotes were left out, for each reason.
        loss: The number that was minimised, in squared volatility points: `calibration_loss`, plus the prior
            or the term that holds the scales towards 1.
        alternatives: The other models found that fit about as well, best first. Their loss is under 1.5
            times this one's.
        learned: For each parameter's name, the share of the default prior's variance that the chain has
            removed, from 0 to 1. It is empty without a prior.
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
    _inferred: Inferred = Inferred()  # noqa: RUF009
    loss: float = np.nan
    alternatives: tuple[Model, ...] = ()
    learned: dict[str, float] = field(default_factory=dict)
    # The lowest and the highest value of each parameter, over the model and its alternatives.
    _ranges: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def quotes(self) -> Quotes:
        """The quotes that were fitted."""
        return self._target.quotes

    @property
    def rmse(self) -> float:
        """The root mean square of (price − mid) / vega, in volatility points, whatever the weights."""
        return self._target.rmse(self.prices)

    @property
    def inside_spread(self) -> float:
        """The share of quotes priced between bid and ask, from 0 to 1."""
        return float(self._inside.mean())

    @property
    def _inside(self) -> np.ndarray:
        return (self.prices >= np.asarray(self.quotes.bid)) & (self.prices <= np.asarray(self.quotes.ask))

    @property
    def notes(self) -> list[str]:
        """Each reason to distrust the fit, and anything odd about it, as a sentence."""
        return notes(self)

    @property
    def expiries(self) -> "pd.DataFrame":
        """A row per expiry.

        The columns are `expiry`, its date if the quotes have one; `maturity`, in years; the number of
        `quotes`; the model's `forward`; `carry`, the yearly growth from the spot to that; the fitted `scale`
        of the volatility since the expiry before; `error`, like `rmse`; and the share `inside` the spread.
        """
        import pandas as pd

        return pd.DataFrame(self._expiries)

    @cached_property
    def _expiries(self) -> list[dict[str, Any]]:
        target, today, maturity = self._target, self.quotes.date, np.asarray(self.quotes.maturity)
        european, errors, rows = target.european(), target.errors(self.prices), []
        for k, (time, growth) in enumerate(
            zip(european.expiries, european.forwards(self.model), strict=True)
        ):
            own, scale = maturity == time, self.parameters.get(f"{SCALE}[{k}]")
            forward = float(target.spot[own][0] * growth)
            row = {
                "expiry": today and date_after(today, time),
                "maturity": float(time),
                "quotes": int(own.sum()),
            }
            row |= {"forward": forward, "carry": float(np.log(forward / float(self.quotes.spot)) / time)}
            row |= {
                "scale": scale.value if scale else 1.0,
                "error": float(np.sqrt(np.mean(errors[own] ** 2))),
            }
            rows.append(row | {"inside": float(self._inside[own].mean())})
        return rows

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row per fitted quote. The first use finds two implied volatilities for each.

        The columns are `kind`, `strike`, `maturity`, `bid`, `ask`, `mid`; the model's `price`; `vega`, per
        volatility point; `error`, in volatility points; `inside`, the spread; and `market_volatility` and
        `model_volatility`, implied in the quotes' exercise style, as decimals or NaN. Dated quotes add
        `expiry`.
        """
        target = self._target
        market, model = self._implied(target.mid), self._implied(self.prices)
        quotes = self.quotes.to_frame()
        return quotes.filter(["kind", "strike", "maturity", "bid", "ask", "mid"]).assign(
            price=self.prices,
            vega=target.point,
            error=target.errors(self.prices),
            inside=self._inside,
            market_volatility=market,
            model_volatility=model,
            **quotes.filter(["expiry"]),
        )

    def _implied(self, prices: np.ndarray) -> np.ndarray:
        model, pieces, prices = self.model, self.model.term_structure, np.fmax(prices, 0)
        market = one_regime(model.rate[0], model.dividend_yield[0], model.dividends, pieces)
        # Each piece adds steps, and a fine grid would take minutes for a long chain.
        method = pieces and ROUGH.method
        return np.asarray(implied_by_quotes(self.quotes.replace(bid=prices, ask=prices), market, method)[0])

    def plot(self, ax: Any = None) -> Any:
        """Market and model smiles, a panel for each expiry: `rsjax.plots.fitted_smiles(self, ax=ax)`."""
        import rsjax

        return rsjax.plots.fitted_smiles(self, ax=ax)

    def __repr__(self) -> str:
        return report.as_text(self)

    def _repr_html_(self) -> str:
        return report.as_html(self)


def make_fit(state: State, dropped: dict[str, int], *, interrupted: bool) -> Fit:
    """The account of a fit's last state, which has its fine prices."""
    assert state.fine is not None
    parameters, points = state.loss.parameters, (state.point, *state.others)
    model, *others = (jax.tree.map(checks.constant, parameters.model(point)) for point in points)
    found, learned = estimates(state, with_errors=not interrupted)
    values = [estimates(state._replace(point=point), with_errors=False)[0] for point in points]
    flat = fit_flat(state)
    return Fit(
        model=model,
        prices=state.fine,
        parameters=found,
        converged=state.converged,
        interrupted=interrupted,
        iterations=state.iterations,
        flat_volatility=flat.volatility,
        flat_rmse=flat.rmse,
        dropped=dropped,
        _target=state.loss.target,
        _inferred=state.setting.inferred,
        loss=state.loss(state.point, state.fine),
        alternatives=tuple(others),
        learned=learned,
        _ranges={
            name: (min(v[name].value for v in values), max(v[name].value for v in values)) for name in found
        },
    )
