"""Stellar radii from magnitudes in several bands."""

from flash.radii._api import fit_radii
from flash.radii._flags import RadiusFlag
from flash.radii._settings import RadiiSettings

__all__ = ["RadiiSettings", "RadiusFlag", "fit_radii"]
