"""What every contract has: terms that broadcast, and a claim at strike 1."""

from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.checks import Limit
from rsjax.inputs.frozen import Value, show
from rsjax.runtime import is_traced

# The terms of every kind of contract, which a sweep may vary. The kind itself is none of them.
TERMS: dict[str, Limit] = {}
# A spot and a level that are equal may differ by this share once each is divided by the strike.
_ROUNDING = 1e-15


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Payoff:
    """What exercise pays at strike 1, in the form that methods understand. `Payoff()` is a put's.

    Attributes:
        peak: If given, the payoff has a kink that points up at S = 1, and pays this much there. Over the
            strike it falls like a put's.
        slope: Its slope under the peak: 0, or so steep that the payoff reaches 0 before S does.
        on: What S is: the `"spot"`, or the `"sum"` or the `"max"` of two spots on a last axis.
    """

    peak: Array | None = None
    slope: float = field(default=1.0, metadata={"static": True})
    on: str = field(default="spot", metadata={"static": True})

    def level(self, spot: Array) -> Array:
        """S, from the spot or the pair of spots."""
        return spot if self.on == "spot" else getattr(jnp, self.on)(spot, axis=-1)

    def gain(self, spot: Array) -> Array:
        """The payoff before its floor at 0."""
        s = self.level(spot)
        return 1 - s if self.peak is None else self.peak + jnp.where(s < 1, self.slope, -1.0) * (s - 1)

    @property
    def corners(self) -> Array:
        """S − 1 at the kinks beside a scalar peak, where the payoff reaches 0."""
        return self.peak * jnp.array([-1 / self.slope, 1.0] if self.slope else [1.0])  # pyright: ignore

    def __call__(self, spot: Array) -> Array:
        return jnp.maximum(self.gain(spot), 0.0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Levels:
    """The values of S at which a contract with strike 1 dies, or is `born`. None where there is none."""

    lower: Array | None
    upper: Array | None
    born: bool = field(default=False, metadata={"static": True})

    def touched(self, s: Array) -> Array:
        """Whether S is at or past a level."""
        under = self.lower is not None and s <= self.lower * (1 + _ROUNDING)
        return jnp.logical_or(under, self.upper is not None and s >= self.upper * (1 - _ROUNDING))


class Claim(NamedTuple):
    """A contract with strike 1: its years to expiry, what exercise pays, and any barriers."""

    maturity: Array
    payoff: Payoff
    levels: Levels | None

    def at_expiry(self, spot: Array) -> Array:
        """The value with no time left."""
        if self.levels is None:
            return self.payoff(spot)
        return jnp.where(self.levels.touched(spot) == self.levels.born, self.payoff(spot), 0.0)


class Contract(Value):
    """A subclass lists its terms in `limits`, and defines `payoff` and, unless it is a put, `_form`.

    Terms other than the strike and the maturity are amounts in the strike's currency.
    """

    limits: ClassVar[dict[str, Limit]] = {"strike": checks.STRIKE, "maturity": checks.MATURITY}
    # Two terms of which the first must be the less, if it has both.
    _ordered: ClassVar[tuple[str, str]] = ("", "")
    assets: ClassVar[int] = 1
    # Whether it is solved as a contract on strike / spot, in the mirrored model, and counted in shares.
    mirrored: Any = False
    strike: Array
    maturity: Array
    style: str = "american"
    exercise_times: Array | None = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        TERMS.update({name: limit for name, limit in cls.limits.items() if name != "mirrored"})

    def payoff(self, spot: Any) -> Array:
        """What exercise pays, in the strike's currency."""
        raise NotImplementedError

    @property
    def _form(self) -> Payoff:
        """The payoff as methods understand it, with any peak still in the strike's currency."""
        return Payoff()

    @property
    def claim(self) -> Claim:
        """The contract at strike 1, as methods understand it."""
        return Claim(self.maturity, jax.tree.map(lambda amount: amount / self.strike, self._form), None)

    def unit(self, spot: Array) -> Array:
        """What a value at strike 1 is counted in, for a spot shaped like the terms."""
        return self.strike if self.mirrored is False else jnp.where(self.mirrored, spot, self.strike)

    def moneyness(self, spot: Array) -> Array:
        """Where to read that value."""
        return jnp.where(self.mirrored, self.strike, spot) / self.unit(spot)

    @property
    def features(self) -> set[str]:
        """What a method must be able to price. The words follow "cannot price"."""
        styles = {f"{self.style.capitalize()} exercise"}
        return styles if self._form.peak is None else styles | {"butterflies"}

    def check_changed(self, arguments: Container[str]) -> None:
        self.check()

    def checked(self) -> Self:
        # Methods solve for the claim, so they would never see another `payoff`.
        for kind in type(self).__mro__:
            if kind.__module__.startswith("rsjax.") or vars(kind).keys() & {"_form", "claim"}:
                break
            if "payoff" in vars(kind):
                raise ValueError(
                    f"{kind.__name__} has a payoff of its own, which no method can price; build it from "
                    'puts and calls, or see "Adding a contract" in docs/architecture.md'
                )
        return super().checked()

    def check(self) -> None:
        checks.broadcast_shape(**self.terms)
        super().check()
        if (pair := self._pair) and not is_traced(pair):
            (name, other), (low, high) = self._ordered, np.broadcast_arrays(*pair)
            if (wrong := low >= high).any():
                other = "the strike" if other == "strike" else other
                raise ValueError(f"{name} is {low[wrong][0]:g}; give less than {other}, {high[wrong][0]:g}")

    @property
    def _pair(self) -> list[Array]:
        return [self.terms[name] for name in self._ordered] if self.terms.keys() >= {*self._ordered} else []

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the terms, broadcast together."""
        return np.broadcast_shapes(*map(np.shape, self.terms.values()))

    def valid(self) -> Array:
        """Which contracts are in range: `check` for traced values. Shaped like the terms."""
        masks = [self.limits[name].holds(value) for name, value in self.terms.items()]
        masks += [jnp.less(*jnp.broadcast_arrays(*self._pair))] if self._pair else []
        return jnp.stack(jnp.broadcast_arrays(*masks)).all(axis=0)

    def stand_in(self) -> Self:
        """A contract of the same shapes that is quick to solve, to use in place of an invalid one."""
        blank, typical = jax.tree.map(jnp.zeros_like, self), {"strike": 1.0, "maturity": 0.1, "upper": 1.5}
        terms = {name: term + typical.get(name, 0.5) for name, term in blank.terms.items()}
        return blank.with_fields(**terms)

    def __repr__(self) -> str:
        shown = (f"{name}={show(getattr(self, name))}" for name in self.argument_names)
        return f"{type(self).__name__}({', '.join(shown)})"
