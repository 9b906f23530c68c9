"""The contracts. `Contract` says what one must define, and `Butterfly` is an example in one file."""

from rsjax.options.butterfly import Butterfly
from rsjax.options.contract import TERMS, Contract, Payoff
from rsjax.options.one_asset import Call, Option, Put, check_option
from rsjax.options.two_assets import BasketPut, MaxButterfly

__all__ = ["BasketPut", "Butterfly", "Call", "MaxButterfly", "Put"]
