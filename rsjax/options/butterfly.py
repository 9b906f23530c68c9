"""The butterfly spread."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from rsjax.inputs.checks import Limit
from rsjax.options.contract import Contract, Payoff
from rsjax.options.one_asset import Option


class Winged(Contract):
    """A butterfly on one asset or two, whose wing must be shorter than its strike."""

    limits = Contract.limits | {"wing": Limit("wing", 1e-100, 1e100, "give a finite distance above 0")}
    _ordered = ("wing", "strike")
    wing: Array

    def _pays(self, level: Any) -> Array:
        strike, wing, level = jnp.broadcast_arrays(self.strike, self.wing, jnp.asarray(level))
        return jnp.maximum(wing - jnp.abs(level - strike), 0.0)


class Butterfly(Winged, Option):
    """Long calls at strike ± wing and two short calls at the strike, exercised as one.

    Args:
        strike: The middle strike, in the spot's currency.
        maturity: As for `Put`.
        wing: The distance to the outer strikes, below the strike. It broadcasts with the others.
        exercise: As for `Put`.
    """

    leaf_names = (*Winged.limits, "exercise_times")

    def __init__(self, strike: Any, maturity: Any, wing: Any, exercise: Any = "american") -> None:
        self.build(strike=strike, maturity=maturity, wing=wing, exercise=exercise)

    def payoff(self, spot: Any) -> Array:
        """max(wing − |spot − strike|, 0), shape `broadcast(strike, wing, spot)`."""
        return self._pays(spot)

    @property
    def _form(self) -> Payoff:
        return Payoff(peak=self.wing)
