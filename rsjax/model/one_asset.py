"""The market of one asset: a Markov chain of regimes, each with its own rate, volatility and yield."""

import datetime as dt
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.files import PathLike
from rsjax.inputs.float32 import widened
from rsjax.inputs.years import DAYS_PER_YEAR, in_years, read_day
from rsjax.model import file
from rsjax.model.base import BaseModel
from rsjax.model.dividends import dividends_after, read_dividends
from rsjax.model.generators import long_run_shares, off_diagonal, read_jumps
from rsjax.model.heston import heston_fields
from rsjax.model.probabilities import PROBABILITIES, check_distribution, is_distribution, read_probabilities
from rsjax.model.shocks import SHOCK_LIMITS, Shocks, read_shocks
from rsjax.model.term_structure import PIECE_LIMITS, TermStructure, read_term_structure
from rsjax.model.transitions import doubt_volatility, generator_of, transitions_over
from rsjax.runtime import is_traced, known_values

FIELDS = (
    *("generator", "rate", "volatility", "dividend_yield", "jumps"),
    *("dividends", "term_structure", "date", "shocks", "probabilities"),
)
_LIMITS = {
    "switching": checks.SWITCHING,
    "rate": checks.RATE,
    "volatility": checks.VOLATILITY,
    "dividend_yield": checks.YIELD,
    "jumps": checks.JUMPS,
    "dividends": checks.DIVIDENDS,
    **SHOCK_LIMITS,
    "probabilities": PROBABILITIES,
}
_TIME = checks.Limit("time", 0, 1e4, "give years between 0 and 10000")
# The most numbers that `transition_matrix` returns at once, which take 80 MB.
_MOST_PROBABILITIES = 10_000_000


class Model(BaseModel):
    """A market that switches between I regimes. An immutable pytree.

    `replace` checks only the fields that it changes, and on a mask that `jax.tree.map` has made of a model it
    sets their flags or labels. To move a model to a later day, use `at`.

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
        shocks: `Shocks`, which move the price and leave the regime as it is.
        probabilities: Of being in each regime today, shape `(I,)`. `risk`, `simulate` and `implied_surface`
            start from them, and from regime 0 without them. `price` returns every regime unless asked.

    Example:
        >>> Model(generator=[[-6, 6], [9, -9]], rate=0.05, volatility=[0.8, 0.3]).rate.tolist()
        [0.05, 0.05]
    """

    # The date is a float leaf, its ordinal, so that a new day compiles nothing and `grad` accepts it.
    limits, leaf_names = _LIMITS, (*_LIMITS, "term_structure", "ordinal")
    stored_as: ClassVar[dict[str, str]] = {"generator": "switching", "date": "ordinal"}
    jumps: Array | None = None
    shock_intensity: Array | None = None
    shock_mean: Array | None = None
    shock_deviation: Array | None = None
    probabilities: Array | None = None
    term_structure: TermStructure | None = None
    ordinal: Array | None = None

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
        shocks: Shocks | None = None,
        probabilities: Any = None,
    ) -> None:
        given = (generator, rate, volatility, dividend_yield, jumps, dividends, term_structure, date)
        self.build(**dict(zip(FIELDS, (*given, shocks, probabilities), strict=True)))

    @property
    def argument_names(self) -> list[str]:
        return list(FIELDS)

    def regular(self, arguments: dict[str, Any]) -> dict[str, Any]:
        stored = super().regular({name: value for name, value in arguments.items() if name in FIELDS[:4]})
        regimes = len(stored["switching"]) if "switching" in stored else self.regimes
        if "jumps" in arguments:
            stored["jumps"] = read_jumps(arguments["jumps"], regimes)
        if "shocks" in arguments:
            stored |= read_shocks(arguments["shocks"], regimes)
        if "probabilities" in arguments:
            stored["probabilities"] = read_probabilities(arguments["probabilities"], regimes)
        if "date" in arguments:
            date = arguments["date"]
            stored["ordinal"] = None if date is None else checks.as_floats("date", read_day("date", date))
        for name, read in (("dividends", read_dividends), ("term_structure", read_term_structure)):
            if name in arguments:
                stored[name] = read(arguments[name], stored.get("ordinal", self.ordinal))
        return stored

    def marked(self, fields: dict[str, Any]) -> Self:
        if "shocks" in fields:
            mark = fields.pop("shocks")
            marks = mark.stored() if isinstance(mark, Shocks) else dict.fromkeys(SHOCK_LIMITS, mark)
            fields |= {name: marks[name] for name in marks if getattr(self, name) is not None}
        return super().marked(fields)

    @property
    def shocks(self) -> Shocks | None:
        """The shocks, if it has any, with fields of shape `(I,)`."""
        if self.shock_intensity is None:
            return None
        return Shocks.unchecked(
            intensity=self.shock_intensity, mean=self.shock_mean, deviation=self.shock_deviation
        )

    @property
    def is_continuous(self) -> bool:
        """Whether the price has neither jumps at switches nor shocks."""
        return self.jumps is None and self.shocks is None

    @property
    def date(self) -> dt.date | None:
        """The day from which its times count, if it has one. Not available under `jit`."""
        day = known_values(self.ordinal)
        if day is None and self.ordinal is not None:
            raise ValueError("date is not known under jit or vmap; read the date outside")
        return dt.date.fromordinal(round(float(day))) if day is not None and float(day) >= 1 else None

    def at(self, date: dt.date | str) -> Self:
        """The same market on a later day: the dividends and pieces are nearer, and those past are gone.

        Raises:
            ValueError: If the model has no date, or a later one. Under `jit` a later one gives NaN prices.
        """
        if self.ordinal is None:
            raise ValueError("the model has no date to count from; give it one with replace(date=...)")
        return self.on_day(read_day("date", date))

    def on_day(self, day: Any) -> Self:
        """`at` for an ordinal, which may be traced. If it is 0 or the model has no date, nothing moves."""
        if self.ordinal is None:
            return self
        dividends, pieces, known = self.dividends, self.term_structure, known_values((day, self.ordinal))
        if known is not None and 0 < float(known[0]) < float(known[1]):
            date = dt.date.fromordinal(int(known[0]))
            raise ValueError(f"the date {date} is before the model's, {self.date}; give that or a later one")
        if is_traced(day, self.ordinal, pieces):
            days = jax.lax.stop_gradient(jnp.where(day > 0, day - self.ordinal, 0.0))
            pieces = pieces and pieces.later(days / DAYS_PER_YEAR)
            moved = {"rate": jnp.where(days < 0, jnp.nan, self.rate), "ordinal": self.ordinal + days}
        elif days := float(day) and float(day) - float(self.ordinal):
            pieces, moved = pieces and pieces.after(days), {"ordinal": checks.as_floats("date", day)}
        else:
            return self
        dividends = None if dividends is None else dividends_after(dividends, days)
        return self.with_fields(dividends=dividends, term_structure=pieces, **moved)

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
        model = self.checked()
        time = _TIME.read(in_years("time", time, None if is_traced(self.ordinal) else self.date))
        checks.check_size("probabilities to return", time.size * self.regimes**2, _MOST_PROBABILITIES)
        return transitions_over(model.generator, jnp.where(_TIME.holds(time), time, jnp.nan))

    @classmethod
    def black_scholes(cls, rate: Any, volatility: Any, dividend_yield: Any = 0.0) -> Self:
        """The model with one regime."""
        return cls([[0.0]], rate, volatility, dividend_yield)

    @classmethod
    def from_heston(
        cls,
        v0: Any,
        kappa: Any,
        theta: Any,
        sigma: Any,
        rho: Any,
        rate: Any,
        dividend_yield: Any = 0.0,
        *,
        regimes: int = 32,
        **fields: Any,
    ) -> Self:
        """Heston's model as a chain of variances, with `probabilities` that start it at `v0`.

        So its price is `price(model, option, spot, regime=model.probabilities)`. The five numbers may be
        traced. Traced ones that the chain cannot represent give NaN prices.

        Args:
            v0, theta: Today's variance and the long-run one, per year: 0.04 is a volatility of 20 %.
            kappa: The speed at which the variance reverts, per year.
            sigma: The volatility of the variance.
            rho: The correlation of the price and the variance.
            rate, dividend_yield, **fields: As for `Model`. With `shocks` it is Bates's model.
            regimes: From 8 to 64. The error falls like the square of their number.

        Raises:
            ValueError: If so many regimes cannot represent the five numbers.

        Example:
            >>> import rsjax
            >>> model = Model.from_heston(0.0625, kappa=5, theta=0.16, sigma=0.9, rho=0.1, rate=0.1)
            >>> print(rsjax.price(model, rsjax.Put(10, 0.25), 10, regime=model.probabilities).round(3))
            0.52
        """
        chain = heston_fields(v0, kappa, theta, sigma, rho, regimes=regimes)
        for name in fields.keys() & chain.keys():
            raise ValueError(f"{name} follows from Heston's five numbers; leave it out")
        checks.check_names("field", fields, FIELDS)
        return cls(rate=rate, dividend_yield=dividend_yield, **chain, **fields)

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
        file.write_model(path, self.checked())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a TOML or JSON file whose keys are the constructor's arguments."""
        try:
            return cls(**file.read_fields(path, FIELDS, required=FIELDS[:3]))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    @property
    def features(self) -> set[str]:
        parts = {
            "jumps": self.jumps,
            "shocks": self.shocks,
            "cash dividends": self.dividends,
            "a term structure": self.term_structure,
        }
        return {name for name, value in parts.items() if value is not None}

    @property
    def _shown(self) -> dict[str, Any]:
        date = self.date and str(self.date) if self._has_one_day else self.ordinal
        parts = {"term_structure": self.term_structure, "date": date, "shocks": self.shocks}
        terms = {name: term for name, term in self.terms.items() if name not in SHOCK_LIMITS}
        return terms | {name: value for name, value in parts.items() if value is not None}

    @property
    def _has_one_day(self) -> bool:
        # JAX also prints pytrees of placeholders, and batches.
        day = self.ordinal
        return isinstance(day, jax.Array | np.ndarray) and not is_traced(day) and not day.ndim

    @property
    def _is_gradient(self) -> bool:
        return super()._is_gradient or (self._has_one_day and self.date is None)

    def check(self) -> None:
        super().check()
        if self.term_structure is not None:
            self.term_structure.check()
        if self.probabilities is not None:
            check_distribution("probabilities", self.probabilities)

    def valid(self) -> Array:
        valid = super().valid() & (self.term_structure is None or self.term_structure.valid())
        return valid & (self.probabilities is None or is_distribution(self.probabilities))

    def stand_in(self) -> Self:
        model = super().stand_in()
        pieces = model.term_structure
        pieces = pieces and pieces.with_fields(volatility_scale=pieces.times + 1)
        return model.with_fields(term_structure=pieces)

    def for_methods(self) -> Self:
        pieces = self.term_structure
        return self.with_fields(ordinal=None, probabilities=None, term_structure=pieces and pieces.padded())

    def during(self, time: Array) -> Self:
        """The constant model that holds just after a time, in years from today."""
        pieces = self.term_structure
        if pieces is None:
            return self
        index = pieces.piece_at(time)
        return self._shifted(*(jnp.asarray(getattr(pieces, name))[index] for name in PIECE_LIMITS))

    def pieces(self, maturity: Array) -> tuple[Array, Self]:
        """The years that each piece holds up to a maturity, and its constant model, along a first axis."""
        pieces = self.term_structure
        if pieces is None:
            return maturity[None], jax.tree.map(lambda leaf: leaf[None], self)
        entries = (getattr(pieces, name) for name in PIECE_LIMITS)
        return pieces.lengths(maturity), jax.vmap(self._shifted)(*entries)

    def between(self, start: Any, end: Array) -> Self:
        """The constant model with the same mean rate, yield and variance between two times."""
        pieces = self.term_structure
        if pieces is None:
            return self
        shares = (pieces.lengths(end) - pieces.lengths(start)) / (end - start)
        scale = jnp.sqrt(shares @ pieces.volatility_scale**2)
        return self._shifted(shares @ pieces.rate_shift, shares @ pieces.yield_shift, scale)

    def carry(self, times: Any) -> tuple[Any, Any]:
        """Regime 0's rate and yield, each added up from today to some times. NumPy arrays stay so."""
        earned, paid, pieces = self.rate[0] * times, self.dividend_yield[0] * times, self.term_structure
        if pieces is None:
            return earned, paid
        lengths = pieces.lengths(times)
        return earned + lengths @ pieces.rate_shift, paid + lengths @ pieces.yield_shift

    def _shifted(self, rate_shift: Array, yield_shift: Array, scale: Array) -> Self:
        carry = {"rate": self.rate + rate_shift, "dividend_yield": self.dividend_yield + yield_shift}
        return self.with_fields(**carry, volatility=self.volatility * scale, term_structure=None)

    def mirror(self) -> Self:
        """The model in which a put on K/S, times S, is the call on S.

        Counting in shares swaps the rate and the yield, reverses each jump, and weights its rate by its size.
        Cash dividends stay those of S.
        """
        pieces = self.term_structure and self.term_structure.mirror()
        swapped = self.with_fields(rate=self.dividend_yield, dividend_yield=self.rate, term_structure=pieces)
        if self.shocks is not None:
            swapped = swapped.with_fields(**self.shocks.mirror().stored())
        if self.jumps is None:
            return swapped
        return swapped.with_fields(switching=self.switching * jnp.exp(self.jumps), jumps=-self.jumps)


def check_model(model: object) -> Model:
    """The model, `checked`. Raise unless it is one model of one asset."""
    if not isinstance(model, Model):
        raise ValueError(f"model is {model!r:.80}; give an rsjax.Model")
    return model.checked()
