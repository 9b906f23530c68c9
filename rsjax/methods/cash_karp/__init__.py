"""Front-fixing, compact differences and adaptive Cash–Karp steps, after Nwankwo and Dai."""

from rsjax.methods.cash_karp.method import CashKarp
