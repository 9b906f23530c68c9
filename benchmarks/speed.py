"""Prices against the fastest peers, and gradients against prices. Run `python -m benchmarks.speed`."""

from copy import copy
from functools import partial

import jax
import numpy as np

import rsjax
from benchmarks import peer
from benchmarks.timing import seconds, show, warm
from rsjax import CashKarp, FixedGrid
from tests.reference import case

ONE_RATE = case("papers", "two-regimes-one-rate")
BATCH, SPECTRAL_BATCH = 64, 256


def against_the_peer():
    arguments = ONE_RATE.model, ONE_RATE.option
    for label, own, settings in [
        ("by default, against the peer's default", {}, {}),
        ("with `accuracy=1e-6`, against the peer's best settings", {"accuracy": 1e-6}, peer.BEST),
    ]:
        ours = partial(rsjax.price, *arguments, ONE_RATE.spot, **own)
        theirs = partial(peer.price, *arguments, ONE_RATE.spot[2], **settings)
        first = seconds(ours)
        peer_time, time = warm(theirs, ours)
        yield (
            f"A two-regime put {label}",
            f"{peer_time / time:.1f} × as fast",
            f"{show(time)} at {ONE_RATE.error(**own):.1e} against {show(peer_time)} at "
            f"{abs(theirs() - ONE_RATE.price[2, 0]) / ONE_RATE.strike:.1e}; the first call {show(first)}",
        )


def batched():
    def price(volatility, method):
        return one_price(method)(ONE_RATE.model.replace(volatility=volatility), ONE_RATE.option, 10.0)

    batch = np.random.default_rng(0).uniform(0.2, 0.6, (BATCH, 2))
    together, alone = (jax.jit(wrap(partial(price, method=CashKarp()))) for wrap in (jax.vmap, lambda f: f))
    time, looped = warm(partial(together, batch), lambda: [float(alone(each)) for each in batch])
    fine = np.array([price(each, FixedGrid().refined(4)) for each in batch])
    yield (
        f"`jit(vmap(price))` of {BATCH} models by `CashKarp()`, against a loop of compiled calls",
        f"{looped / time:.1f} × as fast",
        f"{show(time)} against {show(looped)}, both at {np.abs(together(batch) - fine).max() / 10:.1e}",
    )


def spectral_batches():
    batch = np.random.default_rng(0).uniform(0.2, 0.6, (SPECTRAL_BATCH, 2))

    def price(volatility, method, **settings):
        model = ONE_RATE.model.replace(volatility=volatility)
        return rsjax.price(model, ONE_RATE.option, 10.0, regime=0, method=method, **settings)

    for name, wrap in [("price", lambda function: function), ("grad(price)", jax.grad)]:
        own, grid, fine = (
            partial(jax.jit(jax.vmap(wrap(partial(price, method=method, **settings)))), batch)
            for method, settings in [
                (None, {"accuracy": 1e-6}),
                (FixedGrid(), {"accuracy": 1e-6}),
                (FixedGrid(), {"resolution": 4}),
            ]
        )
        times, truth = warm(own, grid), fine()
        yield (
            f"`jit(vmap({name}))` of {len(batch)} models with `accuracy=1e-6`, against `FixedGrid()` with it",
            f"{times[1] / times[0]:.1f} × as fast",
            " against ".join(
                f"{show(time)} at {np.abs(each() - truth).max() / 10:.1e}"
                for time, each in zip(times, (own, grid), strict=True)
            ),
        )


def one_price(method):
    return lambda model, option, spot: rsjax.price(model, option, spot, regime=0, method=method)


def gradients():
    for method, name in [
        (FixedGrid(), "two-regimes"),
        (FixedGrid(), "sixteen-regimes"),
        (CashKarp(), "two-regimes"),
        (CashKarp(), "eight-regimes"),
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
            f"{time / alone:.1f} × the time",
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
    for method in (CashKarp(), FixedGrid()):
        for label, large in {"the papers' examples": sixteen, "the same market": split(four, 4)}.items():
            pair = large, four
            many, few = warm(*(partial(one_price(method), each.model, each.option, 9.0) for each in pair))
            yield (
                f"16 regimes by `{type(method).__name__}()`, against 4: {label}",
                f"{many / few:.1f} × the time",
                " against ".join(
                    f"{show(time)} at {each.error(method=method):.1e} in "
                    f"{rsjax.solve(each.model, each.option, method=method).stats.accepted_steps} steps"
                    for time, each in zip((many, few), pair, strict=True)
                ),
            )


def rows():
    """The work, its ratio, and times and errors."""
    for part in (against_the_peer, batched, spectral_batches, gradients, many_regimes):
        yield from part()


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ", flush=True)
