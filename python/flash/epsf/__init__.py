"""The effective PSF: the share of a star's light that falls in each pixel."""

from flash.epsf._fit import fit_epsf
from flash.epsf._model import EPSF
from flash.epsf._settings import EpsfSettings

__all__ = ["EPSF", "EpsfSettings", "fit_epsf"]
