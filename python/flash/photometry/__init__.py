"""Forced PSF photometry of every difference of a ramp."""

from flash.photometry._flags import Flag
from flash.photometry._measure import measure
from flash.photometry._settings import PhotometrySettings

__all__ = ["Flag", "PhotometrySettings", "measure"]
