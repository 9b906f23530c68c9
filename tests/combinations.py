"""Seeded draws of a contract, a market and a way to call, and how far each is from a much finer price."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import rsjax
from tests.markets import log_uniform

# So many seeds in a row differ only in their numbers, and share their compiled programs.
ALIKE = 10
CONTRACTS = ("put", "call", "butterfly", "put lower", "call lower", "call upper", "put lower upper")
STYLES = ("american", "european", "bermudan")
FEATURES = ("jumps", "shocks", "dividends", "term_structure", "date")
WAYS = ("grad", "jit", "vmap", "file", "sharded")
FINE = rsjax.FixedGrid(2816, 704, 2**20)


class Draw(NamedTuple):
    model: rsjax.Model
    option: object
    spots: np.ndarray
    accuracy: float
    way: str


def draw(seed):
    """The counts of contracts, styles and ways share no factor, so the seeds visit all their combinations."""
    shape, random = seed // ALIKE, np.random.default_rng([seed, 7])
    choices = np.random.default_rng([shape, 8])
    (kind, *sides), style = CONTRACTS[shape % 7].split(), STYLES[shape % 3]
    maturity, rates = log_uniform(random, 0.05, 2), log_uniform(random, 0.2, 8, 2)
    volatility, times = log_uniform(random, 0.12, 0.6, 2), maturity * np.sort(log_uniform(random, 0.01, 1, 2))
    amounts, width = random.uniform(0.2, 3, 2), volatility.mean() * maturity**0.5
    # Events often share a day, and features meet there.
    other_times = np.where(random.random(2) < 0.5, times, times * [0.5, 0.999])
    fields = {
        "jumps": random.uniform(-0.2, 0.1, (2, 2)) * (1 - np.eye(2)),
        "shocks": rsjax.Shocks(
            log_uniform(random, 0.1, 2, 2), random.uniform(-0.2, 0.05), random.uniform(0, 0.2)
        ),
        "dividends": list(zip(times, amounts, strict=True)),
        "term_structure": rsjax.TermStructure(
            [*other_times, maturity + 1],
            *random.uniform(-0.01, 0.03, (2, 3)),
            log_uniform(random, 0.7, 1.5, 3),
        ),
        "date": "2026-01-05",
    }
    fields = {name: fields[name] for name in FEATURES if choices.random() < 0.5}
    generator = [[-rates[0], rates[0]], [rates[1], -rates[1]]]
    model = rsjax.Model(
        generator, random.uniform(0.01, 0.08, 2), volatility, random.uniform(0, 0.04), **fields
    )

    exercise = other_times if style == "bermudan" else style
    lower, upper = 100 * np.exp(width * random.uniform(0.5, 2, 2) * [-1, 1])
    if kind == "butterfly":
        option = rsjax.Butterfly(100, maturity, 100 - lower, exercise)
    else:
        option = (rsjax.Put if kind == "put" else rsjax.Call)(100, maturity, exercise)
    if sides:
        option = rsjax.Barrier(option, **{name: {"lower": lower, "upper": upper}[name] for name in sides})
    edges = np.array([lower, 100, upper])
    beside = np.outer([0.998, 1.002], [*edges, *(edges + amounts[0])]).ravel()
    spots = np.append(100 * np.exp(width * np.linspace(-1.5, 1.5, 4)), beside)
    return Draw(model, option, spots, choices.choice([1e-4, 1e-5, 1e-6]).item(), WAYS[shape % 5])


def scaled(model, move):
    """The model with every number of its market moved in proportion, but no time."""
    names = {"switching", "rate", "volatility", "jumps", "shock_intensity", "shock_mean", "volatility_scale"}

    def moved(path, leaf):
        if path[-1].name == "dividends":
            return leaf * (1 + move * np.array([[0.0, 1.0]]))
        return leaf * (1 + move) if path[-1].name in names else leaf

    return jax.tree.map_with_path(moved, model)


def _price(model, option, spots, accuracy):
    return rsjax.price(model, option, spots, accuracy=accuracy)


def _slope(model, option, spots, accuracy):
    def mean(move):
        prices = _price(scaled(model, move), option, spots, accuracy)
        return prices.mean(), prices

    return jax.grad(mean, has_aux=True)(0.0)


_compiled, _compiled_slope = (jax.jit(each, static_argnums=3) for each in (_price, _slope))
_mapped = jax.jit(jax.vmap(_price, (0, None, None, None)), static_argnums=3)


class Errors(NamedTuple):
    """In units of the accuracy: the plain price from a fine one, and the other way's from the same.

    `gap` is between the two ways. `slope` is the gradient's error, over the slope plus 1 % of the strike.
    """

    plain: float
    other: float
    gap: float
    slope: float


def errors(seed):
    model, option, spots, accuracy, way = draw(seed)
    plain, missed = _price(model, option, spots, accuracy), 0.0

    def fine(move):
        return np.asarray(rsjax.price(scaled(model, move), option, spots, method=FINE))

    if way == "grad":
        found, other = _compiled_slope(model, option, spots, accuracy)
        expected = (fine(3e-3) - fine(-3e-3)).mean() / 6e-3
        missed = abs(found - expected) / (abs(expected) + 1)
    elif way == "jit":
        other = _compiled(model, option, spots, accuracy)
    elif way == "file":
        with tempfile.TemporaryDirectory() as folder:
            model.save(path := Path(folder, f"model.{('toml', 'json')[seed % 2]}"))
            other = _price(rsjax.Model.load(path), option, spots, accuracy)
    else:
        models = jax.tree.map(lambda *leaves: np.stack(leaves), model, scaled(model, 0.1))
        if way == "sharded":
            mesh = jax.make_mesh((min(jax.device_count(), 2),), ("models",))
            models = jax.device_put(models, jax.NamedSharding(mesh, jax.P("models")))
        other = np.asarray(_mapped(models, option, spots, accuracy))[0]
    truth = fine(0.0)
    gaps = (np.abs(each).max() / (100 * accuracy) for each in (plain - truth, other - truth, other - plain))
    return Errors(*map(float, (*gaps, missed)))
