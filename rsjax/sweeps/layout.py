"""A sweep's scenarios, numbered so that any of them can be built without listing the others."""

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from rsjax.inputs import checks
from rsjax.model import Model, check_model
from rsjax.model.entries import FIELD_LIMITS, stored_name
from rsjax.model.term_structure import PIECE_LIMITS
from rsjax.options import Barrier, Option, check_option
from rsjax.pricing.plan import terms_of_a_solve
from rsjax.sweeps.axes import Dimension, check_disjoint, check_sizes, make_dimension, stored_values
from rsjax.sweeps.scenarios import read_scenarios


class Layout:
    """The dimensions of a sweep. Each combination of the outer ones is a solve, read at all inner ones.

    Attributes:
        dimensions: In the order of the result.
        outer, inner: The same, in the order of the work.
        options: The option in each exercise style. A style fixes shapes, so it varies slowest.
        solves, points: The number of combinations of the outer and of the inner dimensions.
    """

    def __init__(
        self, model: Model, option: Option, spot: Any, scenarios: Any, axes: Mapping[str, Any]
    ) -> None:
        model = check_model(model)
        option = check_option(option)
        self._model, self._option = model, option
        self.regimes = model.regimes
        given = {name: getattr(model, stored_name(name)) for name in FIELD_LIMITS} | option.terms
        given |= {name: getattr(model.term_structure, name, None) for name in PIECE_LIMITS}
        self._fixed = {name: np.asarray(value) for name, value in given.items() if value is not None}
        shapes = {"jumps": (self.regimes,) * 2, "dividends": (0, 2), "spot": (), "exercise": ()}
        shapes |= {name: () if name in option.terms else value.shape for name, value in self._fixed.items()}
        self.options = [option]
        self.dimensions: list[Dimension] = []
        columns, labels = ({}, None) if scenarios is None else read_scenarios(scenarios)
        contracts = math.prod(option.shape)
        sizes = [
            ("scenario", max(map(checks.length_of, columns.values()), default=1)),
            ("contract", contracts),
        ]
        sizes += [(name, checks.length_of(values)) for name, values in (*axes.items(), ("spot", spot))]
        check_sizes(sizes)
        if scenarios is not None:
            self.dimensions.append(make_dimension("scenario", columns, shapes, labels, model.date))
        self._add_chain(option, shapes)
        for name, values in axes.items():
            if name == "exercise":
                self.dimensions.append(self._styles(values))
            else:
                self.dimensions.append(make_dimension(name, {name: values}, shapes, today=model.date))
        self._add_spot(spot, shapes)
        check_disjoint(self.dimensions)

        for dimension in self.dimensions:
            for field, entry, values in dimension.columns.values():
                if not entry:
                    self._fixed[field] = np.zeros(values.shape[1:] if field == "dividends" else shapes[field])
                self._fixed.setdefault(field, np.zeros(shapes[field]))
        self._per_point = {"spot", *option.terms} - {*terms_of_a_solve(option, "dividends" in self._fixed)}
        inner = {d.name for d in self.dimensions if d.columns and d.fields <= self._per_point}
        self.inner = [d for d in self.dimensions if d.name in inner]
        outer = [d for d in self.dimensions if d.name not in inner]
        self.outer = sorted(outer, key=lambda d: bool(d.columns))
        self.solves = math.prod(dimension.size for dimension in self.outer)
        self.points = math.prod(dimension.size for dimension in self.inner)

    def _add_chain(self, option: Option, shapes: Mapping[str, tuple[int, ...]]) -> None:
        arrays = {name: self._fixed[name] for name, term in option.terms.items() if term.ndim}
        if arrays:
            columns = dict(zip(arrays, map(np.ravel, np.broadcast_arrays(*arrays.values())), strict=True))
            name = next(iter(arrays)) if len(arrays) == 1 else "contract"
            self.dimensions.append(make_dimension(name, columns, shapes))

    def _add_spot(self, spot: Any, shapes: Mapping[str, tuple[int, ...]]) -> None:
        if spot is None and any("spot" in dimension.fields for dimension in self.dimensions):
            return
        if checks.as_floats("spot", spot).ndim:
            self.dimensions.append(make_dimension("spot", {"spot": spot}, shapes))
        else:
            self._fixed["spot"] = np.asarray(checks.SPOT.read(spot))

    def _styles(self, styles: Any) -> Dimension:
        if isinstance(styles, str) or not np.iterable(styles) or not (styles := list(styles)):
            raise ValueError(f"exercise is {styles!r:.80}; give a list such as ['american', 'european']")
        # The option's own maturity may be replaced, so it must not limit a Bermudan's times.
        longest = self._option.replace(maturity=checks.MATURITY.high)
        self.options = [longest.replace(exercise=style) for style in styles]
        labels = [str(np.asarray(option.exercise).tolist()) for option in self.options]
        return Dimension("exercise", {}, {"exercise": np.array(labels)})

    def inputs(self, solves: np.ndarray, size: int) -> tuple[Model, Option, np.ndarray]:
        """The model, option and spots of solves that share a style, in `size` rows.

        The rows left over have the maturity NaN, which costs no solve.
        """
        style = solves[0] * len(self.options) // self.solves
        fields = {
            name: np.tile(
                value, (size, self.points) if name in self._per_point else (size, *[1] * value.ndim)
            )
            for name, value in self._fixed.items()
        }
        for dimension, at in zip(self.outer, _unravel(solves, self.outer), strict=True):
            for field, entry, values in dimension.columns.values():
                target = fields[field][(slice(len(solves)), *entry)]
                values = stored_values(field, values[at])
                target[...] = values.reshape(values.shape + (1,) * (target.ndim - values.ndim))
        for dimension, at in zip(self.inner, _unravel(np.arange(self.points), self.inner), strict=True):
            for field, _, values in dimension.columns.values():
                fields[field][:] = values[at]
        fields["maturity"][len(solves) :] = np.nan
        option = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (size, *leaf.shape)), self.options[style])
        model = self._model.with_fields(
            **{stored_name(name): fields.get(name) for name in FIELD_LIMITS}, ordinal=None, probabilities=None
        )
        if (pieces := model.term_structure) is not None:
            entries = {name: fields[name] for name in PIECE_LIMITS}
            model = model.with_fields(
                term_structure=pieces.with_fields(times=np.tile(pieces.times, (size, 1)), **entries)
            )
        return model, option.with_fields(**{name: fields[name] for name in option.terms}), fields["spot"]

    def description(self) -> str:
        """JSON of what is the same in every scenario, and of the fields of which single entries vary."""
        varied = {c.field for d in self.dimensions for c in d.columns.values() if not c.entry}
        fixed = self._fixed | {"generator": np.asarray(self._model.generator)}
        described = {name: value.tolist() for name, value in fixed.items() if name not in varied}
        if self._model.term_structure is not None:
            described["times"] = np.asarray(self._model.term_structure.times).tolist()
        if self._model.date is not None:
            described["date"] = str(self._model.date)
        if all(dimension.columns for dimension in self.dimensions):
            described["exercise"] = np.asarray(self._option.exercise).tolist()
        if isinstance(self._option, Barrier):
            described |= {"kind": type(self._option.option).__name__, "knock": self._option.knock}
        return json.dumps({"option": type(self._option).__name__} | described)

    def digest(self, *more: Any) -> str:
        """A fingerprint of every input, and of the text of `more`."""
        digest = hashlib.sha256(repr((self.description(), *more)).encode())
        for dimension in self.dimensions:
            for name, values in dimension.coordinates.items():
                digest.update(repr((dimension.name, name, values.shape, values.dtype.str)).encode())
                digest.update(np.ascontiguousarray(values).tobytes())
        return digest.hexdigest()


def _unravel(indices: np.ndarray, dimensions: list[Dimension]) -> tuple[np.ndarray, ...]:
    return np.unravel_index(indices, [dimension.size for dimension in dimensions]) if dimensions else ()
