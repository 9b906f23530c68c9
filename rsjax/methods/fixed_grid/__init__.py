"""Finite differences on one stretched grid for all regimes, which need no exercise boundary."""

from rsjax.methods.fixed_grid.method import FixedGrid
