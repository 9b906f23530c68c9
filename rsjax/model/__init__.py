"""The markets, of one asset and of two."""

from rsjax.model.base import BaseModel
from rsjax.model.one_asset import FIELDS, Model, check_model, drift_of
from rsjax.model.term_structure import TermStructure
from rsjax.model.two_assets import TwoAssetModel

__all__ = ["Model", "TermStructure", "TwoAssetModel"]
