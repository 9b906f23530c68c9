"""Puts and calls, and the exercise styles of every contract on one asset."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.options.contract import Contract
from rsjax.runtime import is_traced


class Option(Contract):
    """A contract on one asset, with American, European or Bermudan exercise."""

    _leaves = (*Contract._limits, "exercise_times")
    _static = ("style",)
    _stored_as: ClassVar[dict[str, str]] = {"exercise": "exercise_times"}

    def __init__(self, strike: Any, maturity: Any, exercise: Any = "american") -> None:
        self._build(strike=strike, maturity=maturity, exercise=exercise)

    @property
    def exercise(self) -> Any:
        """`"american"`, `"european"`, or a Bermudan's times."""
        return self.style if self.exercise_times is None else self.exercise_times

    @property
    def _arguments(self) -> dict[str, Any]:
        return self._terms | {"exercise": self.exercise}

    def _read(self, arguments: dict[str, Any]) -> dict[str, Any]:
        stored = super()._read({name: value for name, value in arguments.items() if name != "exercise"})
        return stored | _read_exercise(arguments["exercise"]) if "exercise" in arguments else stored

    def _check(self) -> None:
        super()._check()
        if self.exercise_times is None:
            return
        checks.EXERCISE.check(self.exercise_times)
        if not is_traced(self.exercise_times, self.maturity) and self.maturity.size:
            last, maturity = np.asarray(self.exercise_times).max(), np.asarray(self.maturity).max()
            if last > maturity + checks.INSTANT:
                raise ValueError(
                    f"exercise has the time {last:g}; give none after the maturity, {maturity:g}"
                )

    def _valid(self) -> Array:
        times = self.exercise_times
        return super()._valid() & (times is None or checks.EXERCISE.holds(times).all())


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

    _mirrored = True

    def payoff(self, spot: Any) -> Array:
        """max(spot − strike, 0), shape `broadcast(strike, spot)`."""
        return jnp.maximum(jnp.subtract(*jnp.broadcast_arrays(jnp.asarray(spot), self.strike)), 0.0)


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


def check_option(option: object) -> None:
    """Raise unless this is a valid contract on one asset."""
    if not isinstance(option, Option):
        raise ValueError(f"option is {option!r:.80}; give an rsjax.Put, Call, Barrier or Butterfly")
    option._check_once()
