"""Front-fixing with compact differences and Crank–Nicolson steps, for price, delta, gamma and speed."""

from rsjax.methods.papers.crank_nicolson.method import CompactCrankNicolson
