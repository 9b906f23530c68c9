"""Between a generator and the probabilities of a transition over some time."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import Limit, check_number
from rsjax.inputs.frozen import show
from rsjax.inputs.messages import warn_caller
from rsjax.model.generators import RELATIVE_SLACK, read_square

_PROBABILITY = Limit("matrix", 0, 1, "give transition probabilities between 0 and 1", percent=True)
# Enough for the fastest switching over the longest time that the limits allow.
_MOST_SQUARINGS = 32
# A chain that switches this often in a period has forgotten its start. No nearest generator exists for a
# matrix that alternates, since a faster one is always a little nearer, so the search ends here.
_FASTEST_REPAIR = 5.0
# Rounding spoils the sums of rows and columns alike. So columns that sum to 1 this many times better than
# the rows are the real rows, unless the rows miss by no more than a computation in float32 can.
_FAR_BETTER, _FLOAT32_MISS = 3, 5e-7
# Volatilities per day, week or month lie under both of these, in their geometric mean and their largest.
# Yearly ones do only for a pegged currency or a short bond. A period beyond a quarter is too like a year.
_LOW_MEAN, _LOW_PEAK, _LONGEST_PERIOD = 0.05, 0.12, 0.26


@jax.jit
def transitions_over(generator: Array, time: Array) -> Array:
    """exp(Q·t), shape (*time.shape, I, I)."""

    def over(years: Array) -> Array:
        matrix = jax.scipy.linalg.expm(generator * years, max_squarings=_MOST_SQUARINGS)
        matrix = jnp.where(matrix < 0, 0.0, matrix)  # rounding, where a regime cannot be reached
        return matrix / matrix.sum(axis=1, keepdims=True)

    return jax.lax.map(over, time.ravel()).reshape(time.shape + generator.shape)


def generator_of(transitions: Any, period: float, repair: bool) -> np.ndarray:
    """The generator Q for which exp(Q·period) is a matrix of probabilities, or with `repair` is nearest."""
    from scipy.linalg import expm

    check_number("period", period, 1e-9, 100)
    matrix = _read_probabilities(transitions)
    rates, fault = _logarithm(matrix, period)
    if fault and not repair:
        raise ValueError(
            f"matrix has no valid generator: {fault}; fit over a shorter period, or give repair=True for the "
            "nearest one"
        )
    if fault:
        rates = _nearest(matrix, rates)
        warn_caller(
            f"matrix has no valid generator: {fault}; the nearest one is used, whose probabilities differ "
            f"from the matrix's by at most {np.abs(expm(_with_diagonal(rates)) - matrix).max():.3g}"
        )
    return _with_diagonal(rates / period)


def _read_probabilities(transitions: Any) -> np.ndarray:
    matrix = np.asarray(_PROBABILITY.check(read_square("matrix", transitions)))
    sums = matrix.sum(axis=1, keepdims=True)
    row, column_miss = np.abs(sums - 1).argmax(), np.abs(matrix.sum(axis=0) - 1).max()
    row_miss = abs(sums[row, 0] - 1)
    by_column = row_miss > max(_FAR_BETTER * column_miss, _FLOAT32_MISS)
    if by_column or row_miss > RELATIVE_SLACK:
        remedy = "transpose it" if by_column or column_miss <= RELATIVE_SLACK else "rescale the row"
        raise ValueError(f"matrix row {row} sums to {sums[row, 0]:.8g}; each row must sum to 1, so {remedy}")
    return matrix / sums


def doubt_volatility(volatility: np.ndarray, period: float) -> None:
    """Warn of volatilities that look as if they were per period, as a hidden-Markov fit gives them."""
    moving = volatility[volatility > 0]
    if period > _LONGEST_PERIOD or not 0 < moving.max(initial=0) < _LOW_PEAK:
        return
    if np.log(moving).mean() < np.log(_LOW_MEAN):
        unit = "daily" if 1 / 366 <= period <= 1 / 240 else "like those of one period"
        yearly = (volatility / period**0.5).round(4)
        warn_caller(
            f"the volatilities {show(volatility)} look {unit}, and are read as per year; if they are per "
            f"period, multiply them by {period**-0.5:.4g}, which gives {show(yearly)}"
        )


def _with_diagonal(rates: np.ndarray) -> np.ndarray:
    return rates - np.diag(rates.sum(axis=1))


def _logarithm(matrix: np.ndarray, period: float) -> tuple[np.ndarray, str]:
    """The switching rates per period, or a first guess at them and the reason why there are none."""
    from scipy.linalg import logm

    eigenvalues, others = np.linalg.eigvals(matrix), 1 - np.eye(len(matrix))
    if (wrong := (np.abs(eigenvalues.imag) < 1e-12) & (eigenvalues.real < 1e-12)).any():
        value = eigenvalues[wrong][0]
        return matrix * others, f"it has the eigenvalue {value.real:.3g}"
    rates = np.real(np.asarray(logm(matrix))) * others
    row, column = np.unravel_index(rates.argmin(), rates.shape)
    fault = f"the rate from regime {row} to {column} would be {rates.min() / period:.3g}"
    return np.maximum(rates, 0), fault if rates.min() < -1e-10 else ""


def _nearest(matrix: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The switching rates per period whose probabilities miss the matrix's least, in the sum of squares."""
    from scipy.linalg import expm, expm_frechet
    from scipy.optimize import minimize

    others = ~np.eye(len(matrix), dtype=bool)

    def rates_of(entries: np.ndarray) -> np.ndarray:
        rates = np.zeros(matrix.shape)
        rates[others] = entries
        return rates

    # The optimiser's tolerances are absolute under 1, so the miss is counted relative to the guess's.
    unit = np.linalg.norm(expm(_with_diagonal(guess)) - matrix) ** 2

    def miss_and_gradient(entries: np.ndarray) -> tuple[float, np.ndarray]:
        generator = _with_diagonal(rates_of(entries))
        miss = expm(generator) - matrix
        pull = np.asarray(expm_frechet(generator.T, 2 * miss / unit, compute_expm=False))
        return float(np.sum(miss**2) / unit), (pull - np.diag(pull)[:, None])[others]

    bounds = [(0, max(_FASTEST_REPAIR, guess.max()))] * int(others.sum())
    return rates_of(minimize(miss_and_gradient, guess[others], jac=True, bounds=bounds, tol=1e-12).x)
