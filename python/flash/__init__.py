"""FLASH: JWST/NIRCam ramps to fast light curves, microlensing events and dark-matter limits."""

from flash._errors import FlashError, InputError

__all__ = ["FlashError", "InputError"]
