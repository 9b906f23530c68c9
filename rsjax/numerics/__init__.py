"""Numerical building blocks that know no finance. Importing them turns on float64."""

import jax

jax.config.update("jax_enable_x64", True)
