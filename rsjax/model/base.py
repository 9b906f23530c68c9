"""What every market has: a Markov chain of regimes, fields with limits, and what pricing asks of it."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import Limit
from rsjax.inputs.frozen import Frozen, show
from rsjax.model.generators import off_diagonal
from rsjax.runtime import is_traced


class BaseModel(Frozen):
    """A subclass gives the limit of each stored field in `_limits`. A field that it lacks may be None."""

    _limits: ClassVar[dict[str, Limit]]
    _stored_as: ClassVar[dict[str, str]] = {"generator": "switching", "date": "_day"}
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
        with jax.ensure_compile_time_eval():
            if isinstance(self.switching, np.ndarray):
                # An interrupted fit saves such a model, and must compile nothing for it.
                diagonal = np.broadcast_to(np.eye(self.regimes), self.switching.shape)
                moves = np.where(diagonal, 0.0, self.switching)
                return jax.device_put(moves - diagonal * moves.sum(axis=-1, keepdims=True))
            rates = off_diagonal(self.switching)
            identity = np.broadcast_to(np.eye(self.regimes), rates.shape)
            return rates - identity * rates.sum(axis=-1, keepdims=True)

    @property
    def _stored(self) -> dict[str, Array]:
        return {name: value for name in self._limits if (value := getattr(self, name)) is not None}

    @property
    def _shown(self) -> dict[str, Any]:
        return self._stored

    @property
    def _features(self) -> set[str]:
        """What a method must be able to price. The words follow "cannot price"."""
        return set()

    def _check(self) -> None:
        """Raise on any field that is out of range, as an optimiser's step can leave one, and not traced."""
        for name, value in self._stored.items():
            self._limits[name].check(value)

    def _valid(self) -> Array:
        """Whether every field is in range: `_check` for traced values."""
        masks = [self._limits[name].holds(value).all() for name, value in self._stored.items()]
        return jnp.stack(masks).all()

    def _stand_in(self) -> Self:
        """A model of the same shapes that is quick to solve, to compute with in place of an invalid one."""
        blank = jax.tree.map(jnp.zeros_like, self)
        typical = {"rate": 0.1, "dividend_yield": 0.1, "volatility": 0.3}
        return blank._with(**{name: getattr(blank, name) + value for name, value in typical.items()})

    def _until(self, maturity: Array) -> Self:
        """The model without what has no effect up to the longest of some maturities."""
        return self

    def _for_methods(self) -> Self:
        """The same market in the shapes that share most compiled programs."""
        return self

    def _per_strike(self, strike: Array) -> Self:
        """The model with its amounts of cash relative to a strike."""
        return self

    @property
    def _is_gradient(self) -> bool:
        """JAX returns a gradient as a model, so only values that no market has can tell the two apart."""
        plain = {name: value for name, value in self._stored.items() if not is_traced(value)}
        return not all(self._limits[name].holds(np.asarray(value)).all() for name, value in plain.items())

    def __repr__(self) -> str:
        values, remark = self._shown, ""
        # JAX also prints pytrees of placeholders, which have no generator to rebuild.
        if all(isinstance(value, jax.Array | np.ndarray) for value in self._stored.values()):
            if self._is_gradient:
                remark = "  # a gradient, or else out of range"
            else:
                values = {"generator": self.generator} | {k: v for k, v in values.items() if k != "switching"}
        fields = "".join(f"    {name}={show(value)},\n" for name, value in values.items())
        return f"{type(self).__name__}({remark}\n{fields})"
