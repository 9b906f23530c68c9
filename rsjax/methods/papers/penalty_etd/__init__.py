"""A penalty for early exercise, and L-stable exponential time differencing, after Yousuf, Khaliq and Liu."""

from rsjax.methods.papers.penalty_etd.method import PenaltyETD
