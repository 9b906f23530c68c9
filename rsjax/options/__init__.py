"""The contracts. `Contract` says what one must define, and `Butterfly` is an example in one file."""

from rsjax.options.barrier import Barrier
from rsjax.options.butterfly import Butterfly
from rsjax.options.contract import TERMS, Claim, Contract, Levels, Payoff
from rsjax.options.one_asset import Call, Option, Put, PutOrCall, check_option
from rsjax.options.two_assets import BasketPut, MaxButterfly

__all__ = ["Barrier", "BasketPut", "Butterfly", "Call", "MaxButterfly", "Put"]
