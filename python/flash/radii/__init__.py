"""Stellar radii from magnitudes in several bands."""

from flash.radii._settings import RadiiSettings

__all__ = ["RadiiSettings"]
