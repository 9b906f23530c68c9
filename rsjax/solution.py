"""A solved contract or chain, to be read at any spot."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax import boundaries, checks, readout
from rsjax.frozen import Frozen
from rsjax.methods.base import Method, Stats
from rsjax.model import Model
from rsjax.numerics.tracing import is_traced
from rsjax.options import Call, Option, valid_terms
from rsjax.readout import Greeks, Solved
from rsjax.status import Status


class Solution(Frozen):
    """What `solve` returns. An immutable pytree, so it can leave `jit` and `vmap`.

    Below, "the terms" are the option's strike and maturity, and a butterfly's wing.
    """

    _leaves = ("_solved", "_stats", "_used")
    _static = ("_methods",)
    _solved: Solved
    _stats: Stats
    _used: Array
    _methods: tuple[Method, ...]

    def __init__(self, solved: Solved, stats: Stats, used: Array, methods: tuple[Method, ...]) -> None:
        self._set(_solved=solved, _stats=stats, _used=used, _methods=methods)

    @property
    def model(self) -> Model:
        """The model that was solved."""
        return self._solved.model

    @property
    def option(self) -> Option:
        """The contracts that were solved."""
        return self._solved.option

    def price(self, spot: Any, *, regime: Any = None) -> Array:
        """Prices in the strike's currency, shape `(*broadcast(terms, spot), regimes)`.

        `regime=m` picks one starting regime and drops that axis.
        """
        return pick_regime(readout.prices(self._solved, self._spot(spot)), regime)

    def greeks(self, spot: Any, *, regime: Any = None) -> Greeks:
        """Delta, gamma, speed, theta, charm and color, each shaped like `price`."""
        return Greeks(
            *(pick_regime(greek, regime) for greek in readout.greeks(self._solved, self._spot(spot)))
        )

    def boundary(self, time_to_expiry: Any) -> Array:
        """The spot at which exercise begins, in the strike's currency.

        A put is exercised at and under it, and a call at and over it. Where there is no boundary, a put
        has 0 and a call infinity. Of two boundaries this is the one nearer the strike, and for a butterfly
        the upper one; `exercise_region` gives both. Each distinct time costs one solve.

        Args:
            time_to_expiry: Years, from 0 to the maturity, which is today.

        Returns:
            Shape `(*broadcast(terms, time_to_expiry), regimes)`.
        """
        return self.exercise_region(time_to_expiry)[0 if isinstance(self.option, Call) else 1]

    def exercise_region(self, time_to_expiry: Any) -> tuple[Array, Array]:
        """The lowest and the highest spot at which the holder exercises, each shaped like `boundary`.

        With one boundary a put's region starts at 0 and a call's ends at infinity. With none, both are that.
        """
        self._require_single()
        return boundaries.exercise_region(self._methods, self.model, self.option, time_to_expiry)

    @property
    def status(self) -> Array:
        """The `Status` code of each contract, shape `broadcast(terms)`."""
        function = _status
        for _ in range(self._used.ndim - 1):
            function = jax.vmap(function)
        return function(self._solved)

    @property
    def ok(self) -> Array:
        """Whether each contract was solved, shape `broadcast(terms)`."""
        return self.status == Status.OK

    @property
    def method(self) -> Any:
        """The name of the method that ran, such as `"CashKarp"`; an array of names for several maturities.

        Text cannot be traced, so under `jit` or `vmap` return the `Solution` and read it outside.
        """
        if is_traced(self._used, self._solved.which):
            raise ValueError(
                "method is text, which cannot be traced; return the Solution and read it outside"
            )
        names = np.array([type(method).__name__ for method in self._methods])[
            np.asarray(self._each(self._used))
        ]
        return names if names.ndim else str(names)

    @property
    def stats(self) -> Stats:
        """The step counts and the step history. A concrete history ends with the longest solve."""
        stats = self._stats
        if not is_traced(stats):
            longest = np.max(np.asarray(stats.accepted_steps) + np.asarray(stats.rejected_steps), initial=0)
            stats = Stats(*stats[:2], *(np.asarray(history)[..., :longest] for history in stats[2:]))  # pyright: ignore
        return Stats(*map(self._each, stats))

    def _each(self, per_solve: Array) -> Array:
        """Spread a value of each solve over the contracts that it serves, behind any batch axes."""
        batch, which = self._used.ndim - 1, self._solved.which
        rest = per_solve.shape[batch + 1 :]
        index = which.reshape(*which.shape[:batch], -1, *[1] * len(rest))
        backend = jnp if is_traced(per_solve, which) else np
        return backend.take_along_axis(per_solve, index, axis=batch).reshape(which.shape + rest)  # pyright: ignore

    def _require_single(self) -> None:
        if self._used.ndim > 1:
            raise ValueError(
                "this Solution is a batch; read it inside jax.vmap, as in vmap(lambda s: s.price(spot))"
            )

    def _spot(self, spot: Any) -> Array:
        self._require_single()
        return read_spot(self.option, spot)

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self._used, jax.Array | np.ndarray):
            return "Solution(traced)"
        codes, counts = np.unique(np.asarray(self.status), return_counts=True)
        status = ", ".join(
            Status(c).name + (f" × {n}" if counts.sum() > 1 else "")
            for c, n in zip(codes, counts, strict=True)
        )
        accepted, rejected = (int(np.sum(count)) for count in self._stats[:2])
        return (
            f"Solution of {self.option!r}\n"
            f"  regimes  {self.model.regimes}\n"
            f"  method   {', '.join(np.unique(self.method))}\n"
            f"  status   {status}\n"
            f"  steps    {accepted} accepted, {rejected} rejected"
        )


@jax.jit
def _status(solved: Solved) -> Array:
    valid = valid_terms(solved.option)
    return jnp.where(valid, jnp.broadcast_to(solved.status[solved.which], valid.shape), Status.INVALID_INPUT)


def read_spot(option: Option, spot: Any) -> Array:
    """The spot as floats, checked against its limits and the option's shape."""
    spot = checks.SPOT.check(checks.as_argument("spot", spot))
    checks.broadcast_shape(**option._terms, spot=spot)
    return spot


def check_regime(regime: Any, regimes: int) -> None:
    """Raise unless the regime is None, traced, or in range."""
    if regime is not None and not is_traced(regime):
        scalar = isinstance(regime, jax.Array | np.ndarray) and regime.ndim == 0
        checks.check_count("regime", regime.item() if scalar else regime, 0, regimes - 1)


def pick_regime(values: Array, regime: Any, axis: int = -1) -> Array:
    """One regime's values, or all of them for None. A traced regime out of range gives NaN."""
    check_regime(regime, values.shape[axis])
    return values if regime is None else _take(values, regime, axis)


@jax.jit(static_argnums=2)
def _take(values: Array, regime: Array, axis: int) -> Array:
    return jnp.where(regime >= 0, jnp.take(values, regime, axis=axis, mode="fill"), jnp.nan)
