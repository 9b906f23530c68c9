"""How a solve ended."""

from enum import IntEnum


class SolverError(RuntimeError):
    """A solve failed. The message says what to change."""


class Status(IntEnum):
    """The codes in `Solution.status`. Every one but `OK` comes with NaN prices."""

    OK = 0
    INVALID_INPUT = 1
    NOT_COVERED = 2
    OUT_OF_STEPS = 3
    DIVERGED = 4
    UNRESOLVED = 5

    @property
    def message(self) -> str:
        """What happened, and what to change."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "solved",
    Status.INVALID_INPUT: "an input is out of range; pass the same values outside jit and vmap to see which",
    Status.NOT_COVERED: "the method does not cover these inputs; use FixedGrid(), or leave method out",
    Status.OUT_OF_STEPS: "the solve ran out of steps; raise the method's max_steps, or use fewer nodes",
    Status.DIVERGED: "the solve did not converge; raise the resolution, or use another method",
    Status.UNRESOLVED: (
        "the value bends too sharply for the grid, as when a regime's volatility is low beside its drift or "
        "another's; raise the resolution or that volatility"
    ),
}
