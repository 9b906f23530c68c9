"""Prices over a product of axes or a table of scenarios, on every core, device and machine."""

from rsjax.sweeps.result_file import read_sweep
from rsjax.sweeps.sweeping import sweep
