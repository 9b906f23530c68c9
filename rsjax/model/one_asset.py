"""The market of one asset: a Markov chain of regimes, each with its own rate, volatility and yield."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.files import PathLike
from rsjax.model import file
from rsjax.model.base import BaseModel
from rsjax.model.generators import generator_of, off_diagonal, switching_rates
from rsjax.runtime import is_traced

FIELDS = ("generator", "rate", "volatility", "dividend_yield", "jumps", "dividends")
_LIMITS = {
    "switching": checks.SWITCHING,
    "rate": checks.RATE,
    "volatility": checks.VOLATILITY,
    "dividend_yield": checks.YIELD,
    "jumps": checks.JUMPS,
    "dividends": checks.DIVIDENDS,
}


class Model(BaseModel):
    """A market that switches between I regimes. An immutable pytree.

    Args:
        generator: Switching rates per year from row to column, shape `(I, I)`. Rows sum to 0.
            Only the off-diagonal rates are stored, as `switching`.
        rate: Interest rate, a continuously compounded decimal per year. A scalar or shape `(I,)`.
        volatility: A decimal per square root of a year. A scalar or shape `(I,)`.
        dividend_yield: Continuous yield, given like `rate`.
        jumps: The move in ln S when the chain goes from row to column, shape `(I, I)`, with 0 on
            the diagonal.
        dividends: Pairs of time in years from today and cash amount, shape `(n, 2)`.

    Example:
        >>> Model(generator=[[-6, 6], [9, -9]], rate=0.05, volatility=[0.8, 0.3]).rate.tolist()
        [0.05, 0.05]
    """

    _limits, _leaves = _LIMITS, tuple(_LIMITS)
    jumps: Array | None
    dividends: Array | None

    def __init__(
        self,
        generator: Any,
        rate: Any,
        volatility: Any,
        dividend_yield: Any = 0.0,
        jumps: Any = None,
        dividends: Any = None,
    ) -> None:
        switching = switching_rates(generator)
        given = zip(FIELDS[1:], (rate, volatility, dividend_yield, jumps, dividends), strict=True)
        self._set(switching=switching, **{name: _read(name, value, len(switching)) for name, value in given})

    def replace(self, **fields: Any) -> Self:
        """A copy with some fields changed. Only those are checked."""
        checks.check_names("field", fields, FIELDS)
        stored = {"switching": switching_rates(fields.pop("generator"))} if "generator" in fields else {}
        regimes = len(stored["switching"]) if stored else self.regimes
        model = self._with(**stored, **{name: _read(name, value, regimes) for name, value in fields.items()})
        if stored:
            _check_shapes(model)
        return model

    @classmethod
    def black_scholes(cls, rate: Any, volatility: Any, dividend_yield: Any = 0.0) -> Self:
        """The model with one regime."""
        return cls([[0.0]], rate, volatility, dividend_yield)

    @classmethod
    def from_transition_matrix(
        cls, matrix: Any, period: float, rate: Any, volatility: Any, dividend_yield: Any = 0.0, **fields: Any
    ) -> Self:
        """The model whose chain moves by `matrix` in each `period`, as a hidden-Markov fit gives it.

        Args:
            matrix: Probabilities of going from row to column, shape `(I, I)`, not traced. Rows sum to 1.
            period: The length of one step in years, such as `1 / 252` for trading days.
            rate, volatility, dividend_yield, **fields: As for `Model`, per year.

        Raises:
            ValueError: If the matrix's principal logarithm is no valid generator.
        """
        return cls(generator_of(matrix, period), rate, volatility, dividend_yield, **fields)

    def save(self, path: PathLike) -> None:
        """Write the model to a `.toml` or `.json` file, which `load` reads back exactly."""
        self._check()
        values = {name: getattr(self, name) for name in FIELDS}
        file.write_fields(path, {k: np.asarray(v).tolist() for k, v in values.items() if v is not None})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a TOML or JSON file whose keys are the constructor's arguments."""
        try:
            return cls(**file.read_fields(path, FIELDS, required=FIELDS[:3]))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @property
    def _features(self) -> set[str]:
        optional = {"jumps": self.jumps, "cash dividends": self.dividends}
        return {name for name, value in optional.items() if value is not None}

    def _check(self) -> None:
        _check_shapes(self)
        super()._check()

    def _until(self, maturity: Array) -> Self:
        # Dividends of no effect should change neither the method nor the last digit.
        if self.dividends is None or is_traced(self.dividends):
            return self
        times, amounts = np.asarray(self.dividends).T
        last = np.inf if is_traced(maturity) else np.max(np.asarray(maturity), initial=0)
        kept = np.asarray(self.dividends)[(amounts > 0) & (times <= last + checks.INSTANT)]
        return self._with(dividends=checks.constant(kept) if kept.size else None)

    def _per_strike(self, strike: Array) -> Self:
        if self.dividends is None:
            return self
        is_cash, pairs, strike = jnp.broadcast_arrays(np.arange(2), self.dividends, strike[..., None, None])
        return self._with(dividends=pairs / jnp.where(is_cash, strike, 1.0))

    def _mirror(self) -> Self:
        """The model in which a put on K/S, times S, is the call on S.

        Counting in shares swaps the rate and the yield, reverses each jump, and weights its rate by its size.
        """
        swapped = self._with(rate=self.dividend_yield, dividend_yield=self.rate)
        if self.jumps is None:
            return swapped
        return swapped._with(switching=self.switching * jnp.exp(self.jumps), jumps=-self.jumps)


def _read(name: str, value: Any, regimes: int) -> Array | None:
    """One field other than the generator, checked and in its stored shape."""
    if value is None and name in ("jumps", "dividends"):
        return None
    array = _LIMITS[name].read(value)
    if name == "dividends":
        if array.size and (array.ndim != 2 or array.shape[1] != 2):
            raise ValueError(f"dividends has shape {array.shape}; give a list of (time, amount) pairs")
        return array if array.size else None
    if name == "jumps":
        if array.shape != (regimes, regimes):
            raise ValueError(f"jumps has shape {array.shape}; give the generator's, {(regimes, regimes)}")
        if not is_traced(array) and np.diag(array).any():
            raise ValueError(
                f"jumps has the diagonal {np.diag(array).tolist()}; staying is no switch, so give 0"
            )
        return off_diagonal(array)
    if array.shape not in ((), (regimes,)):
        raise ValueError(
            f"{name} has shape {array.shape}; give one number, or one for each of {regimes} regimes"
        )
    with jax.ensure_compile_time_eval():
        return array if array.ndim else jnp.broadcast_to(array, (regimes,))


def _check_shapes(model: Model) -> None:
    regimes = model.switching.shape[-1]
    for name in ("switching", "rate", "volatility", "dividend_yield", "jumps"):
        value = getattr(model, name)
        expected = (regimes, regimes) if name in ("switching", "jumps") else (regimes,)
        if value is not None and value.shape != expected:
            raise ValueError(
                f"{_LIMITS[name].name} has shape {value.shape}, and {regimes} regimes need {expected}; "
                "replace the fields together, and use jax.vmap for a batch of models"
            )


def check_model(model: object) -> None:
    """Raise unless this is one valid model of one asset."""
    if not isinstance(model, Model):
        raise ValueError(f"model is {model!r:.80}; give an rsjax.Model")
    model._check()
