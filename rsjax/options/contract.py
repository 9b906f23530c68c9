"""What every contract has: terms that broadcast, a payoff at strike 1, and a way to read a spot."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.checks import Limit
from rsjax.inputs.frozen import Frozen, show

# The terms of every kind of contract, which a sweep may vary.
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


class Contract(Frozen):
    """A subclass lists its terms in `_limits`, and defines `payoff` and, unless it is a put, `_form`.

    Terms other than the strike and the maturity are amounts in the strike's currency.
    """

    _limits: ClassVar[dict[str, Limit]] = {"strike": checks.STRIKE, "maturity": checks.MATURITY}
    _assets: ClassVar[int] = 1
    # Whether it is solved as a contract on strike / spot, in the mirrored model, and counted in shares.
    _mirrored: ClassVar[bool] = False
    strike: Array
    maturity: Array
    style: str = "american"
    exercise_times: Array | None = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        TERMS.update(cls._limits)

    def _build(self, **arguments: Any) -> None:
        """What a constructor does: store its arguments, and check them."""
        self._set(**self._read(arguments))
        self._check()

    def replace(self, **fields: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        checks.check_names("field", fields, self._arguments)
        if self._is_mask:
            return self._marked(fields)
        contract = self._with(**self._read(fields))
        contract._check()
        return contract

    def payoff(self, spot: Any) -> Array:
        """What exercise pays, in the strike's currency."""
        raise NotImplementedError

    @property
    def _form(self) -> Payoff:
        """The payoff as methods understand it, with any peak still in the strike's currency."""
        return Payoff()

    @property
    def _levels(self) -> Levels | None:
        """Any barriers, as methods understand them."""
        return None

    def _moneyness(self, spot: Array) -> Array:
        """Where to read the solution at strike 1, for a spot shaped like the terms."""
        return self.strike / spot if self._mirrored else spot / self.strike

    def _read_spot(self, spot: Any) -> Array:
        """A caller's spot as floats, checked against its limits and the shape of the terms."""
        spot = checks.SPOT.check(checks.as_argument("spot", spot))
        checks.broadcast_shape(**self._terms, spot=spot)
        return spot

    @property
    def _terms(self) -> dict[str, Array]:
        return {name: limit.widen(getattr(self, name)) for name, limit in self._limits.items()}

    @property
    def _scales(self) -> bool:
        """Whether it has no amount but the strike, so that one solve can serve every strike."""
        return self._limits.keys() == Contract._limits.keys()

    @property
    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._leaves}

    @property
    def _features(self) -> set[str]:
        """What a method must be able to price. The words follow "cannot price"."""
        styles = {f"{self.style.capitalize()} exercise"}
        return styles if self._form.peak is None else styles | {"butterflies"}

    def _read(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Some of the constructor's arguments, as they are stored."""
        return {
            name: self._limits[name].convert(value) if name in self._limits else checks.as_floats(name, value)
            for name, value in arguments.items()
        }

    def _check(self) -> None:
        """Raise on shapes that disagree, and on any term that is out of range and not traced."""
        checks.broadcast_shape(**self._terms)
        for name, value in self._terms.items():
            self._limits[name].check(value)

    def _valid(self) -> Array:
        """Which contracts are in range: `_check` for traced values. Shaped like the terms."""
        masks = [self._limits[name].holds(value) for name, value in self._terms.items()]
        return jnp.stack(jnp.broadcast_arrays(*masks)).all(axis=0)

    def _stand_in(self) -> Self:
        """A contract of the same shapes that is quick to solve, to use in place of an invalid one."""
        blank, typical = jax.tree.map(jnp.zeros_like, self), {"strike": 1.0, "maturity": 0.1}
        return blank._with(**{name: term + typical.get(name, 0.5) for name, term in blank._terms.items()})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={show(v)}' for k, v in self._arguments.items())})"
