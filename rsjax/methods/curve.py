"""What every method returns: today's value at strike 1, in a form that can be read at any spot."""

from typing import Protocol, Self

from jax import Array

from rsjax.options import Claim

# Stands for ln 0, since an infinity would make gradients NaN.
NOWHERE = -1e3


class Curve(Protocol):
    """A pytree of one solve, or of several along a first axis. Each method may have a kind of its own."""

    def read(self, claim: Claim, which: Array, spot: Array) -> tuple[Array, Array]:
        """From stacked curves, the value and its derivative in the time to expiry, shape (n, regimes).

        Both can be differentiated thrice in the spot.

        Args:
            claim: That of each spot, with arrays of shape (n, 1).
            which: The curve to read for each spot, shape (n,).
            spot: Relative to the strike, shape (n, 1).
        """
        ...

    def edges(self) -> tuple[Array, Array]:
        """The lowest and the highest ln S of exercise in each regime; `NOWHERE` for no such edge."""
        ...

    def is_finite(self) -> Array:
        """Whether one solve stayed clear of NaN and infinity."""
        ...

    def blank(self) -> Self:
        """From one curve of zeros, one that can be read without making a NaN."""
        ...
