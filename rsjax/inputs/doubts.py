"""Warnings about input that is valid, but probably not what was meant."""

import inspect
import warnings


def warn_caller(message: str) -> None:
    """Warn at the line that called into rsjax, however deep the check lies."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "rsjax":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
