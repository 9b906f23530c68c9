"""The markets, of one asset and of two."""

from rsjax.model.base import BaseModel
from rsjax.model.dynamics import drift_of, event_rate
from rsjax.model.one_asset import FIELDS, Model, check_model
from rsjax.model.shocks import Shocks
from rsjax.model.term_structure import TermStructure
from rsjax.model.two_assets import TwoAssetModel

__all__ = ["Model", "Shocks", "TermStructure", "TwoAssetModel"]
