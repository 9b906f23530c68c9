"""European prices by Fourier inversion.

With X = ln(S_T / S), let φ(w) = E[D·exp(wX)] be the discounted moments, which `moments` finds. With
k = ln(S/K), a put is K·φ(0) − M and a call S·φ(1) − M, where

    M = E[D·min(S_T, K)] = (K/π)·∫₀^∞ Re[exp(w·k)·φ(w)] / |w|² du   at w = 1/2 + iu.
"""

from rsjax.methods.fourier.method import Fourier
