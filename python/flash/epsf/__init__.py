"""The effective PSF: the share of a star's light that falls in each pixel."""

from flash.epsf._settings import EpsfSettings

__all__ = ["EpsfSettings"]
