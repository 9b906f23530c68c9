"""The butterfly spread."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import Limit
from rsjax.options.contract import Contract, Payoff
from rsjax.options.one_asset import Option
from rsjax.runtime import is_traced


class Winged(Contract):
    """A butterfly on one asset or two, whose wing must be shorter than its strike."""

    _limits = Contract._limits | {"wing": Limit("wing", 1e-100, 1e100, "give a finite distance above 0")}
    wing: Array

    def _pays(self, level: Any) -> Array:
        strike, wing, level = jnp.broadcast_arrays(self.strike, self.wing, jnp.asarray(level))
        return jnp.maximum(wing - jnp.abs(level - strike), 0.0)

    def _check(self) -> None:
        super()._check()
        if not is_traced(self.wing, self.strike):
            wing, strike = np.broadcast_arrays(self.wing, self.strike)
            for at in np.flatnonzero(wing >= strike)[:1]:
                raise ValueError(f"wing is {wing.flat[at]:g}; give less than the strike, {strike.flat[at]:g}")

    def _valid(self) -> Array:
        valid, wing, strike = jnp.broadcast_arrays(super()._valid(), self.wing, self.strike)
        return valid & (wing < strike)


class Butterfly(Winged, Option):
    """Long calls at strike ± wing and two short calls at the strike, exercised as one.

    Args:
        strike: The middle strike, in the spot's currency.
        maturity: As for `Put`.
        wing: The distance to the outer strikes, below the strike. It broadcasts with the others.
        exercise: As for `Put`.
    """

    _leaves = (*Winged._limits, "exercise_times")

    def __init__(self, strike: Any, maturity: Any, wing: Any, exercise: Any = "american") -> None:
        self._build(strike=strike, maturity=maturity, wing=wing, exercise=exercise)

    def payoff(self, spot: Any) -> Array:
        """max(wing − |spot − strike|, 0), shape `broadcast(strike, wing, spot)`."""
        return self._pays(spot)

    @property
    def _form(self) -> Payoff:
        return Payoff(peak=self.wing)
