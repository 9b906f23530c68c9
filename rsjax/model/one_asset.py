"""The market of one asset: a Markov chain of regimes, each with its own rate, volatility and yield."""

import datetime as dt
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.days import DAYS_PER_YEAR, in_years, read_day
from rsjax.inputs.files import PathLike
from rsjax.inputs.precision import widened
from rsjax.model import file
from rsjax.model.base import BaseModel
from rsjax.model.dividends import dividends_after, read_dividends
from rsjax.model.generators import long_run_shares, off_diagonal, switching_rates
from rsjax.model.term_structure import PIECE_LIMITS, TermStructure, read_term_structure
from rsjax.model.transitions import doubt_volatility, generator_of, transitions_over
from rsjax.runtime import is_traced, known_values

FIELDS = ("generator", "rate", "volatility", "dividend_yield", "jumps", "dividends", "term_structure", "date")
_LIMITS = {
    "switching": checks.SWITCHING,
    "rate": checks.RATE,
    "volatility": checks.VOLATILITY,
    "dividend_yield": checks.YIELD,
    "jumps": checks.JUMPS,
    "dividends": checks.DIVIDENDS,
}
_TIME = checks.Limit("time", 0, 1e4, "give years between 0 and 10000")
# The most numbers that `transition_matrix` returns at once, which take 80 MB.
_MOST_PROBABILITIES = 10_000_000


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
        dividends: Pairs of time, in years from today or as a timedelta, and cash amount, shape `(n, 2)`.
            One in the past is ignored. One at time 0 is still to be paid, and gets a warning that says so.
        term_structure: A `TermStructure`, which moves every regime's rate, yield and volatility in time.
        date: The day from which its times count, as a date or `"2024-01-19"`. With it, dividends and the term
            structure may be given by dates. A dividend dated on or before this day has been paid.

    Example:
        >>> Model(generator=[[-6, 6], [9, -9]], rate=0.05, volatility=[0.8, 0.3]).rate.tolist()
        [0.05, 0.05]
    """

    # The date is a float leaf, its ordinal, so that a new day compiles nothing and `grad` accepts it.
    _limits, _leaves = _LIMITS, (*_LIMITS, "term_structure", "_day", "_inverted")
    jumps: Array | None
    dividends: Array | None
    # The first release's pickles lack these.
    term_structure: TermStructure | None = None
    _day: Array | None = None
    # Only `_mirror` sets this. If it is 1, the dividends are paid by 1 / spot.
    _inverted: Array | None = None

    def __init__(
        self,
        generator: Any,
        rate: Any,
        volatility: Any,
        dividend_yield: Any = 0.0,
        jumps: Any = None,
        dividends: Any = None,
        term_structure: TermStructure | None = None,
        date: dt.date | str | None = None,
    ) -> None:
        given = (generator, rate, volatility, dividend_yield, jumps, dividends, term_structure, date)
        self._set(**self._read(dict(zip(FIELDS, given, strict=True))))

    def replace(self, **fields: Any) -> Self:
        """A copy with some fields changed. Only those are checked. To move it to a later day, use `at`.

        On a mask that `jax.tree.map` has made of a model, it sets the fields' flags or labels.
        """
        checks.check_names("field", fields, FIELDS)
        if self._is_mask:
            return self._marked(fields)
        model = self._with(**self._read(dict(fields)))
        if "generator" in fields:
            _check_shapes(model)
        return model

    def _read(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Some of the constructor's arguments, checked and as they are stored."""
        stored: dict[str, Any] = {}
        if "generator" in fields:
            stored["switching"] = switching_rates(fields.pop("generator"))
        if "date" in fields:
            date = fields.pop("date")
            stored["_day"] = None if date is None else checks.as_floats("date", read_day("date", date))
        for name, read in (("dividends", read_dividends), ("term_structure", read_term_structure)):
            if name in fields:
                stored[name] = read(fields.pop(name), stored.get("_day", self._day))
        regimes = len(stored["switching"]) if "switching" in stored else self.regimes
        return stored | {name: _read_per_regime(name, value, regimes) for name, value in fields.items()}

    @property
    def date(self) -> dt.date | None:
        """The day from which its times count, if it has one. Not available under `jit`."""
        day = known_values(self._day)
        if day is None and self._day is not None:
            raise ValueError("date is not known under jit or vmap; read the date outside")
        return dt.date.fromordinal(round(float(day))) if day is not None and float(day) >= 1 else None

    def at(self, date: dt.date | str) -> Self:
        """The same market on a later day: the dividends and pieces are nearer, and those past are gone.

        Raises:
            ValueError: If the model has no date, or a later one. Under `jit` a later one gives NaN prices.
        """
        if self._day is None:
            raise ValueError("the model has no date to count from; give it one with replace(date=...)")
        return self._on(read_day("date", date))

    def _on(self, day: Any) -> Self:
        """`at` for an ordinal, which may be traced. If it is 0 or the model has no date, nothing moves."""
        if self._day is None:
            return self
        dividends, pieces, known = self.dividends, self.term_structure, known_values((day, self._day))
        if known is not None and 0 < known[0] < known[1]:
            date = dt.date.fromordinal(int(known[0]))
            raise ValueError(f"the date {date} is before the model's, {self.date}; give that or a later one")
        if is_traced(day, self._day, pieces):
            days = jax.lax.stop_gradient(jnp.where(day > 0, day - self._day, 0.0))
            pieces = pieces and pieces._later(days / DAYS_PER_YEAR)
            moved = self._with(rate=jnp.where(days < 0, jnp.nan, self.rate), _day=self._day + days)
        elif days := float(day) and float(day) - float(self._day):
            pieces, moved = pieces and pieces._after(days), self._with(_day=checks.as_floats("date", day))
        else:
            return self
        dividends = None if dividends is None else dividends_after(dividends, days)
        return moved._with(dividends=dividends, term_structure=pieces)

    @property
    def stationary(self) -> Array:
        """The long-run share of time in each regime, shape `(I,)`.

        Where that depends on the starting regime, it is the mean over all of them.
        """
        return long_run_shares(self.generator)

    @property
    def mean_stay(self) -> Array:
        """The expected years until each regime is left, shape `(I,)`; infinite if it never is."""
        return 1 / off_diagonal(self.switching).sum(axis=-1)

    def transition_matrix(self, time: Any) -> Array:
        """The probability of being in each column's regime after some time, starting in each row's.

        Args:
            time: Years or a timedelta, or a date if the model has one. A scalar or an array.

        Returns:
            Shape `(*time.shape, I, I)`. Rows sum to 1.
        """
        self._check_once()
        time = _TIME.read(in_years("time", time, None if is_traced(self._day) else self.date))
        checks.check_size("probabilities to return", time.size * self.regimes**2, _MOST_PROBABILITIES)
        return transitions_over(self.generator, jnp.where(_TIME.holds(time), time, jnp.nan))

    @classmethod
    def black_scholes(cls, rate: Any, volatility: Any, dividend_yield: Any = 0.0) -> Self:
        """The model with one regime."""
        return cls([[0.0]], rate, volatility, dividend_yield)

    @classmethod
    def from_transition_matrix(
        cls,
        matrix: Any,
        period: float | dt.timedelta,
        rate: Any,
        volatility: Any,
        dividend_yield: Any = 0.0,
        *,
        repair: bool = False,
        **fields: Any,
    ) -> Self:
        """The model whose chain moves by `matrix` in each `period`, as a hidden-Markov fit gives it.

        A fit to past returns gives real-world probabilities, and prices need risk-neutral ones.

        Args:
            matrix: Probabilities of going from row to column, shape `(I, I)`, not traced. Rows sum to 1.
            period: The length of one step in years, such as `1 / 252` for trading days, or a timedelta.
            rate, volatility, dividend_yield, **fields: As for `Model`, per year. Volatilities that look as
                if they were per period get a warning.
            repair: If no generator gives the matrix, take the one whose probabilities are nearest to it in
                the sum of squares, and warn how near they are.

        Raises:
            ValueError: If the matrix's principal logarithm is no valid generator, unless it is repaired.
        """
        checks.check_flags(repair=repair)
        years = widened(in_years("period", period))
        model = cls(generator_of(matrix, years, repair), rate, volatility, dividend_yield, **fields)
        if not is_traced(model.volatility):
            doubt_volatility(np.asarray(model.volatility), years)
        return model

    def save(self, path: PathLike) -> None:
        """Write the model to a `.toml` or `.json` file, which `load` reads back exactly."""
        self._check()
        file.write_model(path, self)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a TOML or JSON file whose keys are the constructor's arguments."""
        try:
            return cls(**file.read_fields(path, FIELDS, required=FIELDS[:3]))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @property
    def _features(self) -> set[str]:
        parts = {
            "jumps": self.jumps,
            "cash dividends": self.dividends,
            "a term structure": self.term_structure,
        }
        return {name for name, value in parts.items() if value is not None}

    @property
    def _shown(self) -> dict[str, Any]:
        date = self.date and str(self.date) if self._has_one_day else self._day
        calendar = {"term_structure": self.term_structure, "date": date}
        return self._stored | {name: value for name, value in calendar.items() if value is not None}

    @property
    def _has_one_day(self) -> bool:
        # JAX also prints pytrees of placeholders, and batches.
        return (
            isinstance(self._day, jax.Array | np.ndarray) and not is_traced(self._day) and not self._day.ndim
        )

    @property
    def _is_gradient(self) -> bool:
        return super()._is_gradient or (self._has_one_day and self.date is None)

    def _check(self) -> None:
        _check_shapes(self)
        super()._check()
        if self.term_structure is not None:
            self.term_structure._check()

    def _valid(self) -> Array:
        return super()._valid() & (self.term_structure is None or self.term_structure._valid())

    def _stand_in(self) -> Self:
        model = super()._stand_in()
        pieces = model.term_structure
        return model._with(term_structure=pieces and pieces._with(volatility_scale=pieces.times + 1))

    def _for_methods(self) -> Self:
        pieces = self.term_structure
        return self._with(
            _day=None, term_structure=pieces if is_traced(pieces) else pieces and pieces._padded()
        )

    def _until(self, maturity: Array) -> Self:
        # Dividends of no effect should change neither the method nor the last digit.
        if self.dividends is None:
            return self
        pairs, maturity = checks.DIVIDENDS.widen(self.dividends), checks.MATURITY.widen(maturity)
        if is_traced(pairs):
            return self._with(dividends=pairs)
        times, amounts = np.asarray(pairs).T
        last = np.inf if is_traced(maturity) else np.max(np.asarray(maturity), initial=0)
        kept = np.asarray(pairs)[(amounts > 0) & (times <= last + checks.INSTANT)]
        return (
            self._with(dividends=checks.constant(kept))
            if kept.size
            else self._with(dividends=None, _inverted=None)
        )

    def _during(self, time: Array) -> Self:
        """The constant model that holds just after a time, in years from today."""
        pieces = self.term_structure
        if pieces is None:
            return self
        index = pieces._piece(time)
        return self._shifted(*(jnp.asarray(getattr(pieces, name))[index] for name in PIECE_LIMITS))

    def _pieces(self, maturity: Array) -> tuple[Array, Self]:
        """The years that each piece holds up to a maturity, and its constant model, along a first axis."""
        pieces = self.term_structure
        if pieces is None:
            return maturity[None], jax.tree.map(lambda leaf: leaf[None], self)
        entries = (getattr(pieces, name) for name in PIECE_LIMITS)
        return pieces._lengths(maturity), jax.vmap(self._shifted)(*entries)

    def _between(self, start: Any, end: Array) -> Self:
        """The constant model with the same mean rate, yield and variance between two times."""
        pieces = self.term_structure
        if pieces is None:
            return self
        shares = (pieces._lengths(end) - pieces._lengths(start)) / (end - start)
        scale = jnp.sqrt(shares @ pieces.volatility_scale**2)
        return self._shifted(shares @ pieces.rate_shift, shares @ pieces.yield_shift, scale)

    def _shifted(self, rate_shift: Array, yield_shift: Array, scale: Array) -> Self:
        carry = {"rate": self.rate + rate_shift, "dividend_yield": self.dividend_yield + yield_shift}
        return self._with(**carry, volatility=self.volatility * scale, term_structure=None)

    @property
    def _is_inverted(self) -> Any:
        return self._inverted is not None and self._inverted > 0

    def _per_strike(self, strike: Array) -> Self:
        if self.dividends is None:
            return self
        is_cash, pairs, strike = jnp.broadcast_arrays(np.arange(2), self.dividends, strike[..., None, None])
        return self._with(dividends=pairs / jnp.where(is_cash, strike, 1.0))

    def _mirror(self) -> Self:
        """The model in which a put on K/S, times S, is the call on S.

        Counting in shares swaps the rate and the yield, reverses each jump, and weights its rate by its size.
        """
        pieces = self.term_structure and self.term_structure._mirror()
        swapped = self._with(rate=self.dividend_yield, dividend_yield=self.rate, term_structure=pieces)
        if self.dividends is not None:
            swapped = swapped._with(_inverted=np.ones(()))
        if self.jumps is None:
            return swapped
        return swapped._with(switching=self.switching * jnp.exp(self.jumps), jumps=-self.jumps)


def drift_of(model: Model) -> Array:
    """The growth rate of S between switches in each regime."""
    drift = model.rate - model.dividend_yield
    return drift if model.jumps is None else drift - (model.switching * jnp.expm1(model.jumps)).sum(axis=1)


def _read_per_regime(name: str, value: Any, regimes: int) -> Array | None:
    """The jumps, or a field with an entry for each regime, checked and in its stored shape."""
    if value is None and name == "jumps":
        return None
    array = _LIMITS[name].read(value)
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
    model._check_once()
