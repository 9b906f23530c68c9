"""The market of a desk's screen: one regime, with a volatility, a rate and a yield for each option."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.market import inversion
from rsjax.market.carry import mean_carry
from rsjax.market.implied import implied_in
from rsjax.market.inversion import Quote
from rsjax.market.rows import along, in_rows, one_regime, tries_for
from rsjax.methods.status import Status
from rsjax.model import Model
from rsjax.options import PutOrCall
from rsjax.pricing.entry import solve_by
from rsjax.pricing.plan import Chain, parts_of
from rsjax.pricing.tries import Tries

# Under this volatility an option is worth what it is at none, to 4e-7 of the spot in a year.
_NO_VOLATILITY = 1e-6


class Flat(NamedTuple):
    """Options, each with a spot, and with the rate and yield that give a model's bond price and forward."""

    options: Chain
    spot: np.ndarray
    rate: np.ndarray
    income: np.ndarray
    model: Model

    @classmethod
    def of(cls, model: Model, weights: np.ndarray, options: Chain, spot: Any) -> "Flat":
        """For a model whose regimes have some probabilities today."""
        maturity = options.maturity
        rate, income = mean_carry(model, weights, maturity)
        if model.term_structure is not None:
            pieces = jax.tree.map(np.asarray, model.term_structure)
            times, which = np.unique(maturity, return_inverse=True)
            shares = pieces.lengths(times) / np.where(times > 0, times, 1.0)[:, None]
            rate, income = (
                rate + (shares @ pieces.rate_shift)[which],
                income + (shares @ pieces.yield_shift)[which],
            )
        return cls(options, np.broadcast_to(spot, maturity.shape), rate, income, model)

    def implied(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The volatility of each value, or NaN, and its `ImpliedStatus`."""
        volatility, status = np.empty(len(values)), np.empty(len(values), int)
        for rows, options, market in self._parts(np.arange(len(values))):
            volatility[rows], status[rows] = implied_in(values[rows], options, self.spot[rows], market)
        return volatility, status

    def values(self, volatility: np.ndarray) -> np.ndarray:
        """At some volatilities, which are kept within their limits. NaN for NaN, or where the solve fails."""
        return self._at(_value, np.clip(volatility, 0, inversion.HIGHEST), ())

    def greeks(self, volatility: np.ndarray) -> np.ndarray:
        """Delta, gamma and vega likewise, shape (options, 3)."""
        return self._at(_greeks, volatility, (3,))

    def _at(self, read: Callable[..., Any], volatility: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        found = np.full((len(volatility), *shape), np.nan)
        for rows, options, market in self._parts(np.flatnonzero(~np.isnan(volatility))):
            quotes = in_rows(np.zeros(len(rows)), options, self.spot[rows], market)[0].at(volatility[rows])
            found[rows] = along(tries_for(quotes), read, quotes, quick=read is _value)
        return found

    def _parts(self, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, PutOrCall, Model]]:
        for part, options in parts_of(Chain(*(term[chosen] for term in self.options)), self.model.dividends):
            rows, dividends = chosen[part], self.model.until(options.maturity).dividends
            yield rows, options, one_regime(self.rate[rows], self.income[rows], dividends)


def _value(one: Tries, quote: Quote, wanted: Array) -> tuple[Array, Array]:
    moves = quote.model.volatility[0] > _NO_VOLATILITY
    value, status = inversion.value_of(one, quote, wanted & moves)
    return jnp.where(moves, value, inversion.lower_bound(quote)), jnp.where(moves, status, Status.OK)


def _greeks(one: Tries, quote: Quote, wanted: Array) -> tuple[Array, Array]:
    def read(volatility: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        own = quote.at(volatility)
        if quote.is_exact:
            delta = jax.grad(lambda spot: inversion.european_value(volatility, own._replace(spot=spot)))
            slopes = jax.jvp(delta, (quote.spot,), (jnp.ones(()),))
            return inversion.european_value(volatility, own), (*slopes, jnp.int32(Status.OK))
        solution = solve_by(one, own.model, quote.option.with_fields(maturity=quote.option.maturity * wanted))
        greeks = solution.greeks(quote.spot)
        return solution.price(quote.spot)[0], (greeks.delta[0], greeks.gamma[0], solution.status)

    _, vega, (delta, gamma, status) = jax.jvp(
        read, (quote.model.volatility[0],), (jnp.ones(()),), has_aux=True
    )
    return jnp.stack([delta, gamma, vega]), status
