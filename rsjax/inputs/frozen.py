"""The base of the immutable pytrees, and of those among them that users construct."""

from collections.abc import Container
from typing import Any, ClassVar, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import Limit, check_names
from rsjax.inputs.float32 import rounding_of, widened
from rsjax.runtime import is_traced

# Fields that a release pickled under another name. None stands for one that is not restored.
_RENAMED = {"_day": "ordinal", "_mirrored": "mirrored", "_inverted": None, "_has_passed": None}


class Frozen:
    """An immutable pytree. A subclass names its arrays in `leaf_names`, and the rest in `static_names`.

    JAX rebuilds pytrees around gradients and placeholders, so rebuilding bypasses the constructor.
    """

    leaf_names: ClassVar[tuple[str, ...]] = ()
    static_names: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten_with_keys, cls._unflatten, cls._flatten)

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(self, n) for n in self.leaf_names], tuple(getattr(self, n) for n in self.static_names)

    def _flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        leaves, static = self._flatten()
        return list(zip(map(jax.tree_util.GetAttrKey, self.leaf_names), leaves, strict=True)), static

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        return cls.unchecked(**dict(zip(cls.leaf_names + cls.static_names, (*leaves, *static), strict=True)))

    @classmethod
    def unchecked(cls, **fields: Any) -> Self:
        """A value of fields that are already as it stores them."""
        value = object.__new__(cls)
        vars(value).update(fields)
        return value

    def with_fields(self, **fields: Any) -> Self:
        """A copy with some stored fields changed, unchecked."""
        value = self.unchecked(**vars(self) | fields)
        vars(value).pop("_has_passed", None)
        return value

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({new: value for old, value in state.items() if (new := _RENAMED.get(old, old))})

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one to change {name}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def __eq__(self, other: object) -> bool:
        (mine, structure), (theirs, their_structure) = jax.tree.flatten(self), jax.tree.flatten(other)
        return structure == their_structure and all(map(np.array_equal, mine, theirs))

    def __hash__(self) -> int:
        return hash(jax.tree.structure(self))


class Value(Frozen):
    """What a user constructs. Only `regular` interprets what was given, and all behind it only checks."""

    limits: ClassVar[dict[str, Limit]] = {}
    # The constructor's arguments that are no leaf of the same name, with the field that each sets.
    stored_as: ClassVar[dict[str, str]] = {}
    _has_passed = False

    def regular(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """The fields to store for some of the constructor's arguments, in any form that it accepts."""
        return {name: self.limits[name].convert(value) for name, value in arguments.items()}

    def build(self, **arguments: Any) -> None:
        """What a constructor does."""
        vars(self).update(self.regular(arguments))
        self.check_changed(arguments)

    def replace(self, **fields: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        check_names("field", fields, self.argument_names)
        dtypes = (getattr(getattr(self, name), "dtype", None) for name in self.leaf_names)
        if not any(getattr(dtype, "kind", "") == "f" for dtype in dtypes):
            return self.marked(fields)
        value = self.with_fields(**self.regular(fields))
        value.check_changed(fields)
        return value

    def marked(self, fields: dict[str, Any]) -> Self:
        """`replace` for a mask that `jax.tree.map` has made. One entry serves a whole pytree inside it."""
        stored = {self.stored_as.get(name, name): value for name, value in fields.items()}
        for name, value in stored.items():
            if isinstance(inner := getattr(self, name), Frozen) and not isinstance(value, Frozen):
                stored[name] = jax.tree.map(lambda _, value=value: value, inner)
        return self.with_fields(**stored)

    @property
    def argument_names(self) -> list[str]:
        """What `replace` takes."""
        given = {stored: name for name, stored in self.stored_as.items()}
        return [given.get(name, name) for name in dict.fromkeys([*self.leaf_names, *given])]

    @property
    def terms(self) -> dict[str, Array]:
        """Those fields of `limits` that it has."""
        return {name: value for name in self.limits if (value := getattr(self, name)) is not None}

    def check_changed(self, arguments: Container[str]) -> None:
        """Raise if the fields that some arguments have set do not suit the others."""

    def check(self) -> None:
        """Raise on any field that is wrong, as an optimiser's step can leave one, and not traced."""
        for name, value in self.terms.items():
            self.limits[name].check(value)

    def valid(self) -> Array:
        """Whether every field is in range: `check` for traced values."""
        return jnp.stack([self.limits[name].holds(value).all() for name, value in self.terms.items()]).all()

    def checked(self) -> Self:
        """The value after `check`, in float64 again if `jax.tree.map` has cast it past the constructor."""
        if self._has_passed:  # checking takes a tenth of a quick price's time
            return self
        wide = {}
        for name in self.leaf_names:
            if rounding_of(leaf := getattr(self, name)):
                lean = self.limits[name].lean if name in self.limits else 0
                wide[name] = widened(leaf, lean)
        value = self.with_fields(**wide) if wide else self
        value.check()
        vars(value)["_has_passed"] = True
        return value


def show(value: Any) -> str:
    """An array as a short list, for a `repr`; anything else as itself."""
    if not isinstance(value, jax.Array | np.ndarray) or is_traced(value):
        return repr(value)
    number = {"float_kind": lambda x: f"{x:.8g}"}
    text = np.array2string(np.asarray(value), separator=", ", threshold=64, formatter=number)  # pyright: ignore
    return " ".join(text.split())
