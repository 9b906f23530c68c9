"""The base of the immutable pytrees that users construct."""

from typing import Any, ClassVar, NoReturn, Self

import jax
import numpy as np

from rsjax.runtime import is_traced


class Frozen:
    """An immutable pytree whose constructor checks its input.

    JAX rebuilds pytrees around gradients and placeholders, so rebuilding bypasses the constructor.
    A subclass names its array fields in `_leaves`, and its hashable ones in `_static`.
    """

    _leaves: ClassVar[tuple[str, ...]] = ()
    _static: ClassVar[tuple[str, ...]] = ()
    # The constructor's arguments that are stored under another name.
    _stored_as: ClassVar[dict[str, str]] = {}
    _has_passed: bool = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten_with_keys, cls._unflatten, cls._flatten)

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(self, n) for n in self._leaves], tuple(getattr(self, n) for n in self._static)

    def _flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        leaves, static = self._flatten()
        return list(zip(map(jax.tree_util.GetAttrKey, self._leaves), leaves, strict=True)), static

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        value = object.__new__(cls)
        value._set(**dict(zip(cls._leaves + cls._static, (*leaves, *static), strict=True)))
        return value

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    def _with(self, **fields: Any) -> Self:
        """A copy with some stored fields changed, unchecked."""
        value = object.__new__(type(self))
        value._set(**(vars(self) | fields))
        vars(value).pop("_has_passed", None)
        return value

    @property
    def _is_mask(self) -> bool:
        """Whether `jax.tree.map` has put flags, labels or axes in place of all its numbers."""
        dtypes = (getattr(getattr(self, name), "dtype", None) for name in self._leaves)
        return not any(getattr(dtype, "kind", "") == "f" for dtype in dtypes)

    def _marked(self, fields: dict[str, Any]) -> Self:
        """`replace` for a mask, whose entries have no limits. One entry serves a whole pytree inside it."""
        stored = {self._stored_as.get(name, name): value for name, value in fields.items()}
        for name, value in stored.items():
            if isinstance(inner := getattr(self, name), Frozen) and not isinstance(value, Frozen):
                stored[name] = jax.tree.map(lambda _, value=value: value, inner)
        return self._with(**stored)

    def _check(self) -> None:
        """Raise on any field that is wrong, and not traced."""

    def _check_once(self) -> None:
        """`_check`, which takes a tenth of a quick price's time, unless this very value has passed it."""
        if not self._has_passed:
            self._check()
            self._set(_has_passed=True)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one to change {name}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def __eq__(self, other: object) -> bool:
        (mine, structure), (theirs, their_structure) = jax.tree.flatten(self), jax.tree.flatten(other)
        return structure == their_structure and all(map(np.array_equal, mine, theirs))

    def __hash__(self) -> int:
        return hash(jax.tree.structure(self))


def show(value: Any) -> str:
    """An array as a short list, for a `repr`; anything else as itself."""
    if not isinstance(value, jax.Array | np.ndarray) or is_traced(value):
        return repr(value)
    number = {"float_kind": lambda x: f"{x:.8g}"}
    text = np.array2string(np.asarray(value), separator=", ", threshold=64, formatter=number)  # pyright: ignore
    return " ".join(text.split())
