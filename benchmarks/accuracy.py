"""Errors against independent values. Run `python -m benchmarks.accuracy`.

It rewrites the measured tables of docs/measurements.md.
"""

from contextlib import suppress

import numpy as np

import rsjax
from benchmarks.manual import fill, table
from rsjax import Call, CashKarp, FixedGrid, Put, Spectral
from tests import quantlib
from tests.markets import log_uniform, random_black_scholes, random_market
from tests.reference import cases

TOPICS = {
    "papers": "The papers' puts, 1 to 16 regimes",
    "market": "Random markets, puts and calls",
    "hard": "Corners: negative rates, two boundaries, a day to 20 years, fast or unequal regimes",
    "edges": "One-regime edges: zero volatility or maturity, cash dividends",
    "jumps": "Jumps at switches",
    "shocks": "Shocks, some beside jumps and term structures",
    "dated": "Term structures of rates, yields and volatility",
    "butterflies": "Butterflies",
}
DRAWS = 400
FINE = FixedGrid(4224, 1056, 2**20)


def summary(label, errors):
    return [label, len(errors), f"{np.median(errors):.0e}", f"{np.max(errors):.1e}"]


def against_a_finer_grid(seed):
    model, option, spots = random_market(seed, 1 + seed % 4, (Put, Call)[seed // 4 % 2])
    truth = rsjax.price(model, option, spots, method=FINE)
    return np.abs(rsjax.price(model, option, spots) - truth).max() / 100


def prices():
    for topic, label in TOPICS.items():
        # A spot far above the strike makes a call's price, and its rounding, that large too.
        errors = [each.scaled_error() if topic == "edges" else each.error() for each in cases(topic)]
        yield summary(label, errors)
    label = "Further random markets, against `FixedGrid` at resolution 6"
    yield summary(label, [against_a_finer_grid(seed) for seed in range(DRAWS // 2)])
    label = "One regime against QuantLib: a day to 10 years, volatility 3–150 %, rate and yield 0–15 %"
    yield summary(
        label, [quantlib.error(*random_black_scholes(seed), quantlib.american) for seed in range(DRAWS)]
    )


def far_out(topic, seed):
    """Two regimes from ranges far wider than a market's, and spots out to three standard deviations and 0."""
    random = np.random.default_rng(seed)
    first, second = log_uniform(random, 0.05, 50, 2)
    maturity, volatility = log_uniform(random, 1 / 365, 20), log_uniform(random, 0.02, 1.5, 2)
    volatility[0] *= topic != "One volatility 0"
    model = rsjax.Model(
        [[-first, first], [second, -second]],
        random.uniform(-0.03, 0.12, 2),
        volatility,
        random.uniform(-0.01, 0.08),
    )
    option, times = (Put, Call)[seed % 2](100, maturity), random.uniform(0, maturity, 2)
    if topic == "Cash dividends":
        model = model.replace(dividends=list(zip(times, log_uniform(random, 0.1, 10, 2), strict=True)))
    elif topic == "Term structures":
        shifts, scales = random.uniform(-0.03, 0.05, (2, 3)), log_uniform(random, 0.4, 3, 3)
        model = model.replace(
            term_structure=rsjax.TermStructure([*np.sort(times), maturity], *shifts, scales)
        )
    elif topic == "Bermudans":
        option = option.replace(exercise=times)
    elif topic == "Butterflies":
        option = rsjax.Butterfly(100, maturity, log_uniform(random, 2, 50))
    spread = np.clip(volatility.mean() * maturity**0.5, 0.01, 1)
    return model, option, np.append(100 * np.exp(spread * np.linspace(-3, 3, 13)), [0, 1, 5])


def corners():
    topics = ("Puts and calls", "Cash dividends", "Term structures", "Bermudans", "Butterflies")
    for topic in (*topics, "One volatility 0"):
        errors = []
        for seed in range(DRAWS // 10):
            model, option, spots = far_out(topic, seed)
            with suppress(rsjax.SolverError):
                own, fine = (rsjax.price(model, option, spots, method=each) for each in (None, FINE))
                errors.append((np.abs(own - fine) / np.maximum(spots, 100)[:, None]).max())
        yield [*summary(topic, errors), DRAWS // 10 - len(errors)]


def risks(method):
    """Each quantity's largest error over the cases, relative to its largest entry."""
    errors = {}
    for each in cases("risks"):
        solution = rsjax.solve(each.model, each.option, method=method)
        moves = rsjax.sensitivities(each.model, each.option, each.spot, method=method)
        found = solution.greeks(each.spot)._asdict() | {"boundary": solution.boundary(each.maturity)}
        found |= {f"d_{name}": getattr(moves, name) for name in ("volatility", "rate", "generator")}
        for name, value in found.items():
            expected = getattr(each, name)
            scale = each.strike if name == "boundary" else np.abs(expected).max()
            errors[name] = max(errors.get(name, 0), np.abs(value - expected).max() / scale)
    return errors


def estimates():
    true, estimated = np.concatenate([each.estimated() for each in cases("papers", "market", "hard")], axis=1)
    return (
        f"On the {len(true)} prices of the first three rows above, the true error is at most three "
        f"times `estimate_error` in {np.mean(true <= 3 * estimated):.1%}. The estimate's median is "
        f"{np.median(estimated):.0e} and its largest value {estimated.max():.0e}."
    )


def main() -> None:
    fill("prices", table(["Cases", "Number", "Median", "Largest"], prices()))
    fill("estimates", estimates())
    fill("corners", table(["Cases", "Number", "Median", "Largest", "Refused"], corners()))
    both = {f"`{type(method).__name__}`": risks(method) for method in (CashKarp(), FixedGrid(), Spectral())}
    rows = [[name, *(f"{errors[name]:.0e}" for errors in both.values())] for name in both["`CashKarp`"]]
    fill("risks", table(["Quantity", *both], rows))


if __name__ == "__main__":
    main()
