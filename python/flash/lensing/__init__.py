"""Magnification of a star by a point lens."""

from flash.lensing._magnification import magnification, threshold_impact

__all__ = ["magnification", "threshold_impact"]
