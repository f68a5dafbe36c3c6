"""Magnification of a star by a point lens."""

from flash.lensing._magnification import magnification, threshold_impact, wave_magnification

__all__ = ["magnification", "threshold_impact", "wave_magnification"]
