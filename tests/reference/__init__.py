"""Values from solvers that share no code with rsjax.

All but `edges` come from second-order differences on a stretched grid in ln S, with BDF2, exact
complementarity steps and Richardson extrapolation over three grids of up to 8,192 nodes. With one regime
that solver agrees with QuantLib's high-precision engine to about 1e-8, and its European prices with jumps
agree with a Fourier inversion to 1e-9. Sensitivities are its central differences. Each value of `edges`
comes from at least two of QuantLib, a Leisen–Reimer tree, quadrature and closed forms.

`price` is indexed by spot, then regime. `price_error` is its own uncertainty, in currency.
"""

import tomllib
from pathlib import Path

import numpy as np

import rsjax
from rsjax.model import FIELDS


class Case:
    """One reference case: `model`, `option`, and every stored field as an attribute."""

    def __init__(self, name, fields):
        self.name = name
        vars(self).update({k: np.array(v, float) if isinstance(v, list) else v for k, v in fields.items()})
        self.model = rsjax.Model(**{key: fields[key] for key in FIELDS if key in fields})
        kind = {"put": rsjax.Put, "call": rsjax.Call, "butterfly": rsjax.Butterfly}[fields["kind"]]
        self.option = kind(*(fields[key] for key in ("strike", "maturity", "wing") if key in fields))
        if levels := {key: fields[key] for key in ("lower", "upper") if key in fields}:
            self.option = rsjax.Barrier(self.option, **levels)

    def _misses(self, **settings):
        return np.abs(rsjax.price(self.model, self.option, self.spot, **settings) - self.price)

    def error(self, **settings):
        """The largest error of `rsjax.price`, relative to the strike."""
        return self._misses(**settings).max() / self.strike

    def scaled_error(self):
        """The same relative to max(strike, spot)."""
        return (self._misses() / np.maximum(self.strike, self.spot)[:, None]).max()

    def estimated(self):
        """Relative to the strike, each price's error beyond the reference's own, and its estimate."""
        true = np.maximum(self._misses() - self.price_error, 0)
        return (
            np.reshape([true, rsjax.estimate_error(self.model, self.option, self.spot)], (2, -1))
            / self.strike
        )

    def __repr__(self):
        return self.name


def cases(*topics):
    """The cases of some of the files beside this one, such as `papers` or `market`."""
    tables = (tomllib.loads(Path(__file__).with_name(f"{topic}.toml").read_text("utf-8")) for topic in topics)
    return [Case(name, fields) for table in tables for name, fields in table.items()]


def case(topic, name):
    return next(case for case in cases(topic) if case.name == name)
