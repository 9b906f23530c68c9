"""What every market has: a Markov chain of regimes, fields with limits, and what pricing asks of it."""

from collections.abc import Container
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import INSTANT, as_floats, constant
from rsjax.inputs.frozen import Value, show
from rsjax.model.generators import switching_rates
from rsjax.runtime import is_traced


class BaseModel(Value):
    """A subclass gives the limit of each stored field in `limits`. A field that it lacks may be None."""

    stored_as: ClassVar[dict[str, str]] = {"generator": "switching"}
    # The fields that have a pair of entries in each regime, one for each of two assets.
    _pairs: ClassVar[tuple[str, ...]] = ()
    dividends: Array | None = None
    switching: Array
    rate: Array
    volatility: Array
    dividend_yield: Array

    @property
    def regimes(self) -> int:
        """The number of regimes, I."""
        return self.rate.shape[-1]

    @property
    def generator(self) -> Array:
        """The generator, shape `(I, I)`, with the diagonal that makes each row sum to 0."""
        # An interrupted fit saves a model, and must compile nothing for that.
        backend: Any = jnp if is_traced(self.switching) else np
        diagonal = np.broadcast_to(np.eye(self.regimes), self.switching.shape)
        rates = backend.where(diagonal, 0.0, self.switching)
        return as_floats("generator", rates - diagonal * rates.sum(axis=-1, keepdims=True))

    @property
    def features(self) -> set[str]:
        """What a method must be able to price. The words follow "cannot price"."""
        return set()

    def regular(self, arguments: dict[str, Any]) -> dict[str, Any]:
        stored = {"switching": switching_rates(arguments["generator"])} if "generator" in arguments else {}
        regimes = len(stored["switching"]) if stored else self.regimes
        for name in (name for name in arguments if name != "generator"):
            each = "a pair for the two assets, or a pair" if name in self._pairs else "or one"
            shape, each = self._shape(name, regimes), f"{each} for each of {regimes} regimes"
            stored[name] = self.limits[name].read_each(arguments[name], shape, each)
        return stored

    def _shape(self, name: str, regimes: int) -> tuple[int, ...]:
        if name in ("switching", "jumps"):
            return regimes, regimes
        return (regimes, 2) if name in self._pairs else (regimes,)

    def check_changed(self, arguments: Container[str]) -> None:
        # The other fields' values go unchecked, so that a field of a gradient can be replaced.
        if "generator" in arguments:
            self._check_shapes()

    def check(self) -> None:
        self._check_shapes()
        super().check()

    def _check_shapes(self) -> None:
        regimes = self.switching.shape[-1]
        for name, value in self.terms.items():
            if name != "dividends" and value.shape != (expected := self._shape(name, regimes)):
                raise ValueError(
                    f"{self.limits[name].name} has shape {value.shape}, and {regimes} regimes need "
                    f"{expected}; replace the fields together, and use jax.vmap for a batch of models"
                )

    def stand_in(self) -> Self:
        """A model of the same shapes that is quick to solve, to compute with in place of an invalid one."""
        blank = jax.tree.map(jnp.zeros_like, self)
        typical = {"rate": 0.1, "dividend_yield": 0.1, "volatility": 0.3}
        return blank.with_fields(**{name: getattr(blank, name) + value for name, value in typical.items()})

    def until(self, maturity: Array) -> Self:
        """The model without the dividends that have no effect up to the longest of some maturities."""
        # They should change neither the method nor the last digit.
        if self.dividends is None or is_traced(self.dividends):
            return self
        times, amounts = np.asarray(self.dividends).T
        last = np.inf if is_traced(maturity) else np.max(np.asarray(maturity), initial=0)
        kept = np.asarray(self.dividends)[(amounts > 0) & (times <= last + INSTANT)]
        return self.with_fields(dividends=constant(kept) if kept.size else None)

    def for_methods(self) -> Self:
        """The same market in the shapes that share most compiled programs."""
        return self

    def per_strike(self, strike: Array) -> Self:
        """The model with its amounts of cash relative to one strike."""
        if self.dividends is None:
            return self
        return self.with_fields(dividends=self.dividends / jnp.array([[1.0, strike]]))

    @property
    def _shown(self) -> dict[str, Any]:
        return self.terms

    @property
    def _is_gradient(self) -> bool:
        """JAX returns a gradient as a model, so only values that no market has can tell the two apart."""
        plain = {name: value for name, value in self.terms.items() if not is_traced(value)}
        return not all(self.limits[name].holds(np.asarray(value)).all() for name, value in plain.items())

    def __repr__(self) -> str:
        values, remark = self._shown, ""
        # JAX also prints pytrees of placeholders, which have no generator to rebuild.
        if all(isinstance(value, jax.Array | np.ndarray) for value in self.terms.values()):
            if self._is_gradient:
                remark = "  # a gradient, or else out of range"
            else:
                values = {"generator": self.generator} | {k: v for k, v in values.items() if k != "switching"}
        fields = "".join(f"    {name}={show(value)},\n" for name, value in values.items())
        return f"{type(self).__name__}({remark}\n{fields})"
