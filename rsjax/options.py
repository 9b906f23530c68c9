"""The contracts on one asset."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax import checks
from rsjax.frozen import Frozen, show
from rsjax.numerics.tracing import is_traced

_LIMITS = {"strike": checks.STRIKE, "maturity": checks.MATURITY, "wing": checks.WING}


class Option(Frozen):
    """What every contract has: terms that broadcast, and an exercise style."""

    _leaves = ("strike", "maturity", "exercise_times")
    _static = ("style",)
    strike: Array
    maturity: Array
    exercise_times: Array | None
    style: str

    def __init__(self, strike: Any, maturity: Any, exercise: Any = "american") -> None:
        self._set(**_read(strike=strike, maturity=maturity, exercise=exercise))
        check_option(self)

    @property
    def exercise(self) -> Any:
        """`"american"`, `"european"`, or a Bermudan's times."""
        return self.style if self.exercise_times is None else self.exercise_times

    @property
    def _terms(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in self._leaves if name in _LIMITS}

    def replace(self, **fields: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        checks.check_names("field", fields, [*self._terms, "exercise"])
        option = self._with(**_read(**fields))
        check_option(option)
        return option

    def payoff(self, spot: Any) -> Array:
        """What exercise pays, in the strike's currency, shape `broadcast(strike, spot)`."""
        raise NotImplementedError

    def __repr__(self) -> str:
        fields = self._terms | {"exercise": self.exercise}
        return (
            f"{type(self).__name__}({', '.join(f'{name}={show(value)}' for name, value in fields.items())})"
        )


class Put(Option):
    """The right to sell at the strike. An immutable pytree.

    Args:
        strike: In the spot's currency. A scalar or an array.
        maturity: Years to expiry. A scalar, or an array that broadcasts with `strike`.
        exercise: `"american"`, `"european"`, or for a Bermudan the times of exercise in years from
            today. Exercise at maturity is always allowed.
    """

    def payoff(self, spot: Any) -> Array:
        """max(strike − spot, 0), shape `broadcast(strike, spot)`."""
        return jnp.maximum(jnp.subtract(*jnp.broadcast_arrays(self.strike, jnp.asarray(spot))), 0.0)


class Call(Option):
    """The right to buy at the strike. The arguments are those of `Put`."""

    def payoff(self, spot: Any) -> Array:
        """max(spot − strike, 0), shape `broadcast(strike, spot)`."""
        return jnp.maximum(jnp.subtract(*jnp.broadcast_arrays(jnp.asarray(spot), self.strike)), 0.0)


class Butterfly(Option):
    """Long calls at strike ± wing and two short calls at the strike, exercised as one.

    Args:
        strike: The middle strike, in the spot's currency.
        maturity: As for `Put`.
        wing: The distance to the outer strikes, below the strike. It broadcasts with the others.
        exercise: As for `Put`.
    """

    _leaves = ("strike", "maturity", "wing", "exercise_times")
    wing: Array

    def __init__(self, strike: Any, maturity: Any, wing: Any, exercise: Any = "american") -> None:
        self._set(**_read(wing=wing))
        super().__init__(strike, maturity, exercise)

    def payoff(self, spot: Any) -> Array:
        """max(wing − |spot − strike|, 0), shape `broadcast(strike, wing, spot)`."""
        strike, wing, spot = jnp.broadcast_arrays(self.strike, self.wing, jnp.asarray(spot))
        return jnp.maximum(wing - jnp.abs(spot - strike), 0.0)


def _read(**fields: Any) -> dict[str, Any]:
    stored: dict[str, Any] = {k: checks.as_floats(k, v) for k, v in fields.items() if k != "exercise"}
    if "exercise" not in fields:
        return stored
    exercise = fields["exercise"]
    remedy = "give 'american', 'european', or a list of times in years for a Bermudan"
    if isinstance(exercise, str):
        if exercise.lower() not in ("american", "european"):
            raise ValueError(f"exercise is {exercise!r}; {remedy}")
        return stored | {"style": exercise.lower(), "exercise_times": None}
    times = checks.as_floats("exercise", exercise)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"exercise is {exercise!r:.80}; {remedy}")
    return stored | {"style": "bermudan", "exercise_times": times}


def check_option(option: Option) -> None:
    """Raise on shapes that disagree, and on any concrete term out of range."""
    if not isinstance(option, Option):
        raise ValueError(f"option is {option!r:.80}; give an rsjax.Put, Call or Butterfly")
    checks.broadcast_shape(**option._terms)
    for name, value in option._terms.items():
        _LIMITS[name].check(value)
    if isinstance(option, Butterfly) and not is_traced(option.wing, option.strike):
        wing, strike = np.broadcast_arrays(option.wing, option.strike)
        for at in np.flatnonzero(wing >= strike)[:1]:
            raise ValueError(f"wing is {wing.flat[at]:g}; give less than the strike, {strike.flat[at]:g}")
    if option.exercise_times is not None:
        checks.EXERCISE.check(option.exercise_times)
        if not is_traced(option.exercise_times, option.maturity) and option.maturity.size:
            last, maturity = np.asarray(option.exercise_times).max(), np.asarray(option.maturity).max()
            if last > maturity + 1e-12:
                raise ValueError(
                    f"exercise has the time {last:g}; give none after the maturity, {maturity:g}"
                )


def valid_terms(option: Option) -> Array:
    """Which contracts are in range: `check_option` for traced values. Shaped like the terms."""
    masks = [_LIMITS[name].holds(value) for name, value in option._terms.items()]
    if isinstance(option, Butterfly):
        masks.append(jnp.less(*jnp.broadcast_arrays(option.wing, option.strike)))
    if option.exercise_times is not None:
        masks.append(checks.EXERCISE.holds(option.exercise_times).all())
    return jnp.stack(jnp.broadcast_arrays(*masks)).all(axis=0)
