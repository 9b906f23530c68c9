"""A solved contract or chain, to be read at any spot."""

from functools import partial
from typing import Any, Generic, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.frozen import Frozen
from rsjax.methods.base import HISTORY, Stats
from rsjax.methods.status import Status
from rsjax.model import Model, TwoAssetModel
from rsjax.options import Contract, Option
from rsjax.pricing import boundaries, read
from rsjax.pricing.blocks import in_blocks
from rsjax.pricing.check import read_regime, read_spot
from rsjax.pricing.read import Greeks, Solved
from rsjax.pricing.tries import Tries
from rsjax.runtime import is_traced, shardable

M = TypeVar("M")
C = TypeVar("C", bound=Contract)
prices_of, greeks_of = (partial(in_blocks, shardable(each)) for each in (read.prices, read.greeks))


class _Result(Frozen, Generic[M, C]):
    """What the solutions of one asset and of two share."""

    leaf_names = ("solved", "_stats", "_used")
    static_names = ("_tries",)
    # What was solved, for the layers above.
    solved: Solved
    _stats: Stats
    _used: Array
    _tries: Tries

    def __init__(self, solved: Solved, stats: Stats, used: Array, tries: Tries) -> None:
        vars(self).update(solved=solved, _stats=stats, _used=used, _tries=tries)

    @property
    def model(self) -> M:
        """The model that was solved."""
        return cast(M, self.solved.model)

    @property
    def option(self) -> C:
        """The contracts that were solved."""
        return cast(C, self.solved.option)

    def price(self, spot: Any, *, regime: Any = None) -> Array:
        """Prices in the strike's currency, shape `(*broadcast(terms, spot), regimes)`.

        `regime` picks one starting regime, or weights them by probabilities, and drops that axis.
        """
        return prices_of(self.solved, self._spot(spot), read_regime(regime, self.solved.model.regimes))

    @property
    def status(self) -> Array:
        """The `Status` code of each contract, shape `broadcast(terms)`."""
        if self._used.ndim == 1:
            return in_blocks(_status, self.solved, np.zeros((2,) * (self.option.assets - 1)))
        function = partial(_status, _=None)
        for _ in range(self._used.ndim - 1):
            function = jax.vmap(function)
        return function(self.solved)

    @property
    def ok(self) -> Array:
        """Whether each contract was solved, shape `broadcast(terms)`."""
        return self.status == Status.OK

    @property
    def method(self) -> Any:
        """The name of the method that ran, such as `"CashKarp"`; an array of names for several maturities.

        Text cannot be traced, so under `jit` or `vmap` return the `Solution` and read it outside.
        """
        if is_traced(self._used, self.solved.which):
            raise ValueError(
                "method is text, which jit cannot trace; return the Solution and read it outside"
            )
        names = np.take([method.name for method in self._tries.methods], self._each(self._used))
        return names if names.ndim else str(names)

    @property
    def stats(self) -> Stats:
        """The step counts and history. Unless it is traced, a history ends with the longest solve."""
        stats, backend = self._stats, jnp if is_traced(self._stats) else np
        if backend is np:
            longest = np.max(np.asarray(stats.accepted_steps) + np.asarray(stats.rejected_steps), initial=0)
            history = {name: np.asarray(getattr(stats, name))[..., :longest] for name in HISTORY}
            stats = stats._replace(**history)
        # The NaNs come only now, so that a solve passes under `jax.debug_nans`.
        times, sizes = (
            backend.where(stats.step_sizes > 0, each, np.nan) for each in (stats.step_times, stats.step_sizes)
        )
        stats = stats._replace(step_times=times, step_sizes=sizes)
        return Stats(*map(self._each, stats))

    def _each(self, per_solve: Array) -> Array:
        """Spread a value of each solve over the contracts that it serves, behind any batch axes."""
        batch, which = self._used.ndim - 1, self.solved.which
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
        return read_spot(self.solved.model, self.option, spot)

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self._used, jax.Array | np.ndarray):
            return f"{type(self).__name__}(traced)"
        codes, counts = np.unique(np.asarray(self.status), return_counts=True)
        tallies = [f" × {count}" if counts.sum() > 1 else "" for count in counts]
        status = ", ".join(Status(code).name + tally for code, tally in zip(codes, tallies, strict=True))
        accepted, rejected = np.sum(self._stats.accepted_steps), np.sum(self._stats.rejected_steps)
        return (
            f"{type(self).__name__} of {self.option!r}\n"
            f"  regimes  {self.solved.model.regimes}\n"
            f"  method   {', '.join(np.unique(self.method))}\n"
            f"  status   {status}\n"
            f"  steps    {accepted} accepted, {rejected} rejected"
        )


class Solution(_Result[Model, Option]):
    """What `solve` returns. An immutable pytree, so it can leave `jit` and `vmap`.

    Below, "the terms" are the option's strike and maturity, and a butterfly's wing.
    """

    def greeks(self, spot: Any, *, regime: Any = None) -> Greeks:
        """Delta, gamma, speed, theta, charm and color, each shaped like `price`."""
        return greeks_of(self.solved, self._spot(spot), read_regime(regime, self.solved.model.regimes))

    def boundary(self, time_to_expiry: Any) -> Array:
        """The spot at which exercise begins, in the strike's currency.

        A put is exercised at and under it, and a call at and over it. Where there is no boundary, a put
        has 0 and a call infinity. Of two boundaries this is the one nearer the strike, and for a butterfly
        the upper one; `exercise_region` gives both. Each distinct time costs one solve.

        Args:
            time_to_expiry: Years or timedeltas, from 0 to the maturity, which is today.

        Returns:
            Shape `(*broadcast(terms, time_to_expiry), regimes)`.
        """
        lowest, highest = self.exercise_region(time_to_expiry)
        return lowest if self.option.mirrored else highest

    def exercise_region(self, time_to_expiry: Any) -> tuple[Array, Array]:
        """The lowest and the highest spot at which the holder exercises, each shaped like `boundary`.

        With one boundary, a put's region starts at 0 and a call's ends at infinity. Where the holder never
        exercises, both spots are 0 for a put, and infinity for a call.
        """
        self._require_single()
        return boundaries.exercise_region(self._tries, self.model, self.option, time_to_expiry)


class TwoAssetSolution(_Result[TwoAssetModel, Contract]):
    """What `solve` returns for two assets. An immutable pytree, so it can leave `jit` and `vmap`.

    A spot has both assets' prices on a last axis of length 2, which prices do not have. The step counts are
    shaped like the terms broadcast together.
    """

    def __init__(self, solved: Solved, *rest: Any) -> None:
        backend = jnp if is_traced(solved.which) else np
        super().__init__(
            solved._replace(which=backend.broadcast_to(solved.which, solved.option.shape)), *rest
        )


@jax.jit
def _status(solved: Solved, _: Any) -> Array:
    valid = solved.option.valid()
    return jnp.where(valid, jnp.broadcast_to(solved.status[solved.which], valid.shape), Status.INVALID_INPUT)
