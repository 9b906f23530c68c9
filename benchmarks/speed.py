"""Prices against the fastest peers, and gradients against prices. Run `python -m benchmarks.speed`."""

from copy import copy
from functools import partial

import jax
import numpy as np
import QuantLib as ql
import regimelib

import rsjax
from benchmarks.timing import seconds, show, warm
from rsjax import CashKarp, FixedGrid
from tests import quantlib
from tests.reference import case

TOLERANCE = 1e-6
ONE_RATE = case("papers", "two-regimes-one-rate")
# Each method's settings, from the cheapest up.
LADDERS = {
    CashKarp(): [CashKarp(nodes) for nodes in range(36, 120, 4)],
    FixedGrid(): [FixedGrid(nodes, nodes // 4) for nodes in range(128, 704, 32)],
}


def cheapest(error, ladder):
    """The first settings that meet the tolerance along with the next two, so that it is not by luck."""
    run = []
    for method in ladder:
        run = [*run, method] if error(method) <= TOLERANCE else []
        if len(run) == 3:
            return run[0]
    raise ValueError(f"no settings up to {ladder[-1]} meet the tolerance")


def settings(method) -> str:
    steps = f", steps={method.steps}" if isinstance(method, FixedGrid) else ""
    return f"`{type(method).__name__}(nodes={method.nodes}{steps})`"


def regimelib_price():
    """The price at the strike in regime 0, with the best settings that we know for the tolerance."""
    chain = regimelib.RegimeChain(ONE_RATE.generator)
    process = regimelib.SwitchingBlackScholesProcess(chain, 10.0, 0.05, 0.0, ONE_RATE.volatility.tolist())
    option = regimelib.VanillaOption(("put", 10.0), "american", 1.0)
    option.setPricingEngine(regimelib.SwitchingFDEngine(process, 0, n=1201, steps=12000, width=1.0))
    return option.NPV()


def against_regimelib():
    def prices(method):
        return rsjax.price(ONE_RATE.model, ONE_RATE.option, ONE_RATE.spot, method=method)

    targets = {CashKarp(): (20, 80), FixedGrid(): (100, 300)}
    theirs = abs(regimelib_price() - ONE_RATE.price[2, 0]) / ONE_RATE.strike
    for default, ladder in LADDERS.items():
        first = seconds(partial(prices, default))
        best = cheapest(lambda method: ONE_RATE.error(method=method), ladder)
        peer, *times = warm(regimelib_price, partial(prices, default), partial(prices, best))
        labels = f"`{type(default).__name__}()`", settings(best)
        notes = f"; the first call {show(first)}", ""
        for method, label, time, target, note in zip(
            (default, best), labels, times, targets[default], notes, strict=True
        ):
            yield (
                f"A two-regime put by {label}, against regimelib",
                f"{target} × faster",
                f"{peer / time:.0f} ×",
                f"{show(time)} at {ONE_RATE.error(method=method):.1e} "
                f"against {show(peer)} at {theirs:.1e}{note}",
            )


def against_quantlib():
    model, spot = rsjax.Model.black_scholes(0.05, 0.3, 0.02), 100.0
    strikes, maturities = np.linspace(70, 130, 50), np.array([30, 61, 91, 122, 182, 273, 365, 456, 547, 730])
    chain = rsjax.Put(strikes, maturities[:, None] / 365)
    contracts = [quantlib.contract(rsjax.Put(k, days / 365)) for days in maturities for k in strikes]
    process = quantlib.process(model, spot)

    def peer(scheme):
        # A new engine makes each contract forget its price.
        engine = ql.QdFpAmericanEngine(process, scheme)
        for contract in contracts:
            contract.setPricingEngine(engine)
        return np.reshape([contract.NPV() for contract in contracts], (len(maturities), -1))

    def ours(method):
        return rsjax.price(model, chain, spot, regime=0, method=method)

    def error(prices):
        return (np.abs(np.asarray(prices) - truth) / strikes).max()

    truth = peer(ql.QdFpAmericanEngine.highPrecisionScheme())
    accurate = partial(peer, ql.QdFpAmericanEngine.accurateScheme())
    best = [cheapest(lambda method: error(ours(method)), ladder) for ladder in LADDERS.values()]
    theirs, *times = warm(accurate, *(partial(ours, method) for method in best))
    time, method = min(zip(times, best, strict=True), key=lambda pair: pair[0])
    yield (
        f"500 one-regime puts by {settings(method)}, against QuantLib",
        "5 × faster",
        f"{theirs / time:.1f} ×",
        f"{show(time)} at {error(ours(method)):.1e} against {show(theirs)} at {error(accurate()):.1e}",
    )


def one_price(method):
    return lambda model, option, spot: rsjax.price(model, option, spot, regime=0, method=method)


def gradients():
    for method, name, target in [
        (FixedGrid(), "two-regimes", 6),
        (FixedGrid(), "sixteen-regimes", 6),
        (CashKarp(), "two-regimes", 10),
        (CashKarp(), "eight-regimes", 10),
    ]:
        example = case("papers", name)
        price, gradient = (
            partial(jax.jit(function), example.model, example.option, 9.0)
            for function in (one_price(method), jax.grad(one_price(method), (0, 1, 2)))
        )
        first = seconds(gradient)
        alone, time = warm(price, gradient)
        yield (
            f"The gradient in all inputs by `{type(method).__name__}()`, {example.model.regimes} regimes, "
            "against one price",
            f"at most {target} ×",
            f"{time / alone:.1f} ×",
            f"{show(time)} against {show(alone)} at {example.error(method=method):.1e}; "
            f"the first gradient {show(first)}",
        )


def split(example, parts):
    """A reference case with each regime split into equal ones, which leaves its prices as they are."""
    model, larger = example.model, copy(example)
    switching = np.kron(model.switching, np.ones((parts, parts)) / parts)
    larger.model = rsjax.Model(
        switching - np.diag(switching.sum(axis=1)), model.rate.repeat(parts), model.volatility.repeat(parts)
    )
    larger.price = example.price.repeat(parts, axis=1)
    return larger


def many_regimes():
    four, sixteen = (case("papers", name) for name in ("four-regimes", "sixteen-regimes"))
    for method in LADDERS:
        for label, large in {"the papers' examples": sixteen, "the same market": split(four, 4)}.items():
            pair = large, four
            many, few = warm(*(partial(one_price(method), each.model, each.option, 9.0) for each in pair))
            yield (
                f"16 regimes by `{type(method).__name__}()`, against 4: {label}",
                "at most 16 ×",
                f"{many / few:.1f} ×",
                " against ".join(
                    f"{show(time)} at {each.error(method=method):.1e} in "
                    f"{rsjax.solve(each.model, each.option, method=method).stats.accepted_steps} steps"
                    for time, each in zip((many, few), pair, strict=True)
                ),
            )


def rows():
    """Work, target, measured ratio, and times and errors."""
    for part in (against_regimelib, against_quantlib, gradients, many_regimes):
        yield from part()


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ", flush=True)
