"""A put or call that dies, or is born, when the spot touches a level."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import Limit
from rsjax.inputs.frozen import show
from rsjax.options.contract import Claim, Levels
from rsjax.options.one_asset import Call, Option, Put

LEVELS = {
    name: Limit(name, 1e-100, 1e100, "give a finite level above 0, or leave it out")
    for name in ("lower", "upper")
}


class Barrier(Option):
    """A put or call that dies, or is born, when the spot touches a level. An immutable pytree.

    The levels are watched continuously, a jump or a dividend across one touches it, and there is no rebate.
    An American may be exercised at the instant before it dies.

    Args:
        option: A `Put` or a `Call`. `replace` takes its terms too.
        lower, upper: One level or both, in the strike's currency. They broadcast with the option's terms, and
            each distinct ratio of level to strike costs a solve.
        knock: `"out"` if touching kills the option, or `"in"` if it gives birth to a European one.

    Example:
        >>> import rsjax
        >>> call = rsjax.Barrier(rsjax.Call(100, 1, "european"), lower=90)
        >>> print(rsjax.price(rsjax.Model.black_scholes(0.05, 0.2), call, [90, 100], regime=0).round(3))
        [0.    8.665]
    """

    limits = Option.limits | LEVELS
    leaf_names = (*limits, "exercise_times")
    static_names = ("style", "knock", "mirrored")
    stored_as: ClassVar[dict[str, str]] = Option.stored_as | {"option": "option", "knock": "knock"}
    _ordered = ("lower", "upper")
    lower: Array | None
    upper: Array | None
    knock: str

    def __init__(self, option: Put | Call, lower: Any = None, upper: Any = None, knock: str = "out") -> None:
        self.build(option=option, lower=lower, upper=upper, knock=knock)

    @property
    def option(self) -> Put | Call:
        """The put or call without its levels."""
        fields = {name: getattr(self, name) for name in Option.leaf_names + Option.static_names}
        return (Call if self.mirrored else Put).unchecked(**fields)

    def payoff(self, spot: Any) -> Array:
        """What exercise pays if no level was touched before this spot, shape `broadcast(terms, spot)`."""
        lower = -np.inf if self.lower is None else self.lower
        upper = np.inf if self.upper is None else self.upper
        spot, lower, upper, plain = jnp.broadcast_arrays(
            jnp.asarray(spot), lower, upper, self.option.payoff(spot)
        )
        touched = (spot <= lower) | (spot >= upper)
        return jnp.where(touched == (self.knock == "in"), plain, 0.0)

    @property
    def claim(self) -> Claim:
        lower, upper = (None if at is None else self.moneyness(at) for at in (self.lower, self.upper))
        levels = Levels(*((upper, lower) if self.mirrored else (lower, upper)), born=self.knock == "in")
        return super().claim._replace(levels=levels)

    @property
    def features(self) -> set[str]:
        return super().features | {"barriers"}

    def regular(self, arguments: dict[str, Any]) -> dict[str, Any]:
        arguments, stored = dict(arguments), {}
        if "option" in arguments:
            if not isinstance(option := arguments.pop("option"), Put | Call):
                raise ValueError(f"option is {option!r:.80}; give an rsjax.Put or Call")
            option = option.checked()
            stored = {name: getattr(option, name) for name in (*option.leaf_names, "style", "mirrored")}
        if "knock" in arguments:
            if not isinstance(knock := arguments.pop("knock"), str) or knock.lower() not in ("out", "in"):
                raise ValueError(f"knock is {knock!r:.80}; give 'out' or 'in'")
            stored["knock"] = knock.lower()
        absent = {name: arguments.pop(name) for name in LEVELS if arguments.get(name, 0) is None}
        return stored | absent | super().regular(arguments)

    def check(self) -> None:
        if self.lower is None and self.upper is None:
            raise ValueError("a Barrier has no level; give lower, upper or both")
        if self.knock == "in" and self.style != "european":
            raise ValueError(
                f"{'an American' if self.style == 'american' else 'a Bermudan'} knock-in is not supported, "
                "since in + out = plain fails with early exercise; give exercise='european', or knock='out'"
            )
        super().check()

    def __repr__(self) -> str:
        levels = (f"{name}={show(self.terms[name])}" for name in LEVELS if name in self.terms)
        return f"Barrier({self.option!r}, {', '.join(levels)}, knock={self.knock!r})"
