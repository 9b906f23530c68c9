"""Puts and calls, and the exercise styles of every contract on one asset."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.options.contract import Contract
from rsjax.runtime import is_traced


class Option(Contract):
    """A contract on one asset, with American, European or Bermudan exercise."""

    leaf_names = (*Contract.limits, "exercise_times")
    static_names = ("style",)
    stored_as: ClassVar[dict[str, str]] = {"exercise": "exercise_times"}

    def __init__(self, strike: Any, maturity: Any, exercise: Any = "american") -> None:
        self.build(strike=strike, maturity=maturity, exercise=exercise)

    @property
    def exercise(self) -> Any:
        """`"american"`, `"european"`, or a Bermudan's times."""
        return self.style if self.exercise_times is None else self.exercise_times

    def regular(self, arguments: dict[str, Any]) -> dict[str, Any]:
        stored = super().regular({name: value for name, value in arguments.items() if name != "exercise"})
        return stored | _read_exercise(arguments["exercise"]) if "exercise" in arguments else stored

    def check(self) -> None:
        super().check()
        if self.exercise_times is None:
            return
        checks.EXERCISE.check(self.exercise_times)
        if not is_traced(self.exercise_times, self.maturity) and self.maturity.size:
            last, maturity = np.asarray(self.exercise_times).max(), np.asarray(self.maturity).max()
            if last > maturity + checks.INSTANT:
                raise ValueError(
                    f"exercise has the time {last:g}; give none after the maturity, {maturity:g}"
                )

    def valid(self) -> Array:
        times = self.exercise_times
        return super().valid() & (times is None or checks.EXERCISE.holds(times).all())


class Put(Option):
    """The right to sell at the strike. An immutable pytree.

    Args:
        strike: In the spot's currency. A scalar or an array.
        maturity: Years to expiry, or a timedelta. A scalar, or an array that broadcasts with `strike`.
        exercise: `"american"`, `"european"`, or for a Bermudan the times of exercise, given like the
            maturity. Exercise at maturity is always allowed.
    """

    def payoff(self, spot: Any) -> Array:
        """max(strike − spot, 0), shape `broadcast(strike, spot)`."""
        return jnp.maximum(jnp.subtract(*jnp.broadcast_arrays(self.strike, jnp.asarray(spot))), 0.0)


class Call(Option):
    """The right to buy at the strike. The arguments are those of `Put`."""

    mirrored = True

    def payoff(self, spot: Any) -> Array:
        """max(spot − strike, 0), shape `broadcast(strike, spot)`."""
        return jnp.maximum(jnp.subtract(*jnp.broadcast_arrays(jnp.asarray(spot), self.strike)), 0.0)


class PutOrCall(Option):
    """Puts and calls together, which then share one compiled program. `mirrored` is 1 for a call, else 0."""

    limits = Option.limits | {"mirrored": checks.Limit("mirrored", 0, 1, "give 1 for a call, or 0")}
    leaf_names = (*limits, "exercise_times")

    @classmethod
    def of(cls, is_call: Any, strike: Any, maturity: Any, style: str, times: Array | None = None) -> Self:
        """From terms that need no reading. The times are a Bermudan's."""
        mirrored = is_call * 1.0 if is_traced(is_call) else np.asarray(is_call, float)
        return cls.unchecked(
            strike=strike, maturity=maturity, mirrored=mirrored, style=style, exercise_times=times
        )

    def payoff(self, spot: Any) -> Array:
        """What exercise pays, for a spot shaped like the terms."""
        return jnp.maximum(jnp.where(self.mirrored, spot - self.strike, self.strike - spot), 0.0)


def _read_exercise(exercise: Any) -> dict[str, Any]:
    remedy = "give 'american', 'european', or a list of times in years for a Bermudan"
    if isinstance(exercise, str):
        if exercise.lower() not in ("american", "european"):
            raise ValueError(f"exercise is {exercise!r}; {remedy}")
        return {"style": exercise.lower(), "exercise_times": None}
    checks.check_size("exercise dates", checks.length_of(exercise), checks.MAX_EVENTS)
    times = checks.EXERCISE.convert(exercise)
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"exercise is {exercise!r:.80}; {remedy}")
    return {"style": "bermudan", "exercise_times": times}


def check_option(option: object) -> Option:
    """The option, `checked`. Raise unless it is a contract on one asset."""
    if not isinstance(option, Option):
        raise ValueError(f"option is {option!r:.80}; give an rsjax.Put, Call, Barrier or Butterfly")
    return option.checked()
